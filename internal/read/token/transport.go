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
	// issuerCacheTTL spaces requests to the issuer, which any forged token can cause.
	issuerCacheTTL = 2 * time.Second
	issuerTimeout  = 5 * time.Second
)

// cachingTransport is a transport for one of the issuer's documents. It repeats the last
// answer for issuerCacheTTL.
type cachingTransport struct {
	// check, if set, says which answers are good. The last of those then stands
	// in for any that fails.
	check func(body []byte) error

	mu    sync.Mutex
	url   string
	until time.Time
	body  []byte
	err   error
}

func (c *cachingTransport) client() *http.Client { return &http.Client{Transport: c} }

func (c *cachingTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	err := c.refresh(request.URL.String())
	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil && (c.check == nil || c.body == nil) {
		return nil, err
	}
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{}, Body: io.NopCloser(bytes.NewReader(c.body))}, nil
}

func (c *cachingTransport) refresh(url string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if url == c.url && time.Now().Before(c.until) {
		return c.err
	}
	body, err := fetch(url)
	if err == nil && c.check != nil {
		err = c.check(body)
	}
	if err == nil {
		c.body = body
	}
	c.url, c.until, c.err = url, time.Now().Add(issuerCacheTTL), err
	return err
}

// recentError returns the error of the last request, if that was just now.
func (c *cachingTransport) recentError() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Now().After(c.until) {
		return nil
	}
	return c.err
}

func fetch(url string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), issuerTimeout)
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
