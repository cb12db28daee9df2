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
	// issuerCacheTTL limits the rate of requests to the issuer, because anyone can cause one
	// by sending a forged token.
	issuerCacheTTL = 2 * time.Second
	issuerTimeout  = 5 * time.Second
)

// cachingTransport fetches one of the issuer's documents, and caches the response or the
// error for issuerCacheTTL.
type cachingTransport struct {
	// check, if set, validates a response body. The last valid body is then served in place of
	// a response that fails.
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
	body, _ := c.last()
	if err != nil && (c.check == nil || body == nil) {
		return nil, err
	}
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{}, Body: io.NopCloser(bytes.NewReader(body))}, nil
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

// last returns the last valid body, and the error of the last request.
func (c *cachingTransport) last() ([]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.body, c.err
}

// recentError returns the error of the last request, if that is still cached.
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
