package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"time"
)

// api is a client of `auditsink serve`.
type api struct{ base, token string }

type page struct {
	Events     []struct{} `json:"events"`
	NextCursor string     `json:"nextCursor"`
	took       time.Duration
}

func (a *api) get(ctx context.Context, path string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, a.base+path, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+a.token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("GET %s answers %s: %s", path, response.Status, body)
	}
	return body, err
}

// page fails on an empty one, since every filter comes from a stored event.
func (a *api) page(ctx context.Context, filter url.Values, limit int, cursor string) (p page, err error) {
	query := maps.Clone(filter)
	query.Set("limit", strconv.Itoa(limit))
	if cursor != "" {
		query.Set("cursor", cursor)
	}
	start := time.Now()
	body, err := a.get(ctx, "/events?"+query.Encode())
	p.took = time.Since(start)
	if err == nil {
		err = json.Unmarshal(body, &p)
	}
	if err == nil && len(p.Events) == 0 {
		err = errors.New("no events for " + query.Encode())
	}
	return p, err
}

// seek returns the cursor after that many events, or after three quarters of
// a shorter result, and how many events come before it.
func (a *api) seek(ctx context.Context, filter url.Values, depth int) (cursor string, passed int, err error) {
	for passed < depth {
		p, err := a.page(ctx, filter, min(maxPageSize, depth-passed), cursor)
		if err != nil {
			return "", 0, err
		}
		if cursor, passed = p.NextCursor, passed+len(p.Events); cursor == "" {
			return a.seek(ctx, filter, passed*3/4)
		}
	}
	return cursor, passed, nil
}

// timePages returns the milliseconds of each filter's first page and deep page.
func (a *api) timePages(ctx context.Context, filters []url.Values, depth int) (first, deep, depths []float64, err error) {
	type start struct {
		cursor string
		passed int
	}
	starts := map[string]start{} // A common value is drawn many times.
	for _, filter := range filters {
		p, err := a.page(ctx, filter, pageSize, "")
		if err != nil {
			return nil, nil, nil, err
		}
		first = append(first, millis(p.took))
		s, known := starts[filter.Encode()]
		if !known {
			if s.cursor, s.passed, err = a.seek(ctx, filter, depth); err != nil {
				return nil, nil, nil, err
			}
			starts[filter.Encode()] = s
		}
		if s.cursor == "" {
			continue
		}
		if p, err = a.page(ctx, filter, pageSize, s.cursor); err != nil {
			return nil, nil, nil, err
		}
		deep, depths = append(deep, millis(p.took)), append(depths, float64(s.passed))
	}
	return first, deep, depths, nil
}
