package token

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"
)

const (
	// askEvery spaces requests to the issuer, which any forged token can cause.
	askEvery    = 2 * time.Second
	askPatience = 5 * time.Second
)

// answers is a transport for one of the issuer's documents. It repeats the last
// answer for askEvery.
type answers struct {
	// check, if set, says which answers are good. The last of those then stands
	// in for any that fails.
	check func(body []byte) error

	mu    sync.Mutex
	url   string
	until time.Time
	body  []byte
	err   error
}

func (a *answers) client() *http.Client { return &http.Client{Transport: a} }

func (a *answers) RoundTrip(request *http.Request) (*http.Response, error) {
	err := a.refresh(request.URL.String())
	a.mu.Lock()
	defer a.mu.Unlock()
	if err != nil && (a.check == nil || a.body == nil) {
		return nil, err
	}
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{}, Body: io.NopCloser(bytes.NewReader(a.body))}, nil
}

func (a *answers) refresh(url string) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if url == a.url && time.Now().Before(a.until) {
		return a.err
	}
	body, err := fetch(url)
	if err == nil && a.check != nil {
		err = a.check(body)
	}
	if err == nil {
		a.body = body
	}
	a.url, a.until, a.err = url, time.Now().Add(askEvery), err
	return err
}

// failure returns the error of the last request, if that was just now.
func (a *answers) failure() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if time.Now().After(a.until) {
		return nil
	}
	return a.err
}

func fetch(url string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), askPatience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Cache-Control", "no-cache")
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("it answers with status %d", response.StatusCode)
	}
	return io.ReadAll(io.LimitReader(response.Body, 1<<20))
}
