package connect

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"
)

// server is one replica of the registry.
type server struct {
	root   *url.URL
	client *http.Client
	// failedAt is when it last gave no response.
	failedAt atomic.Pointer[time.Time]
}

const skipFailedFor = time.Minute

// failover sends a request that is addressed to the first server to each in turn, until
// one gives the registry's own answer. The list that sr.URLs takes does not serve: it
// moves on only when there is no response at all, and waits for a silent first server
// on every request.
type failover struct {
	servers []*server
	// current is the server to try first.
	current atomic.Int64
}

func (f *failover) RoundTrip(request *http.Request) (*http.Response, error) {
	if request.Body != nil {
		_ = request.Body.Close() // Each try reads a copy.
	}
	var best reply
	first, n := f.current.Load(), int64(len(f.servers))
	for i := range n {
		at := (first + i) % n
		s := f.servers[at]
		// A denied request is repeated, and must not wait for a silent server each time.
		if failed := s.failedAt.Load(); best.rank() == denied && failed != nil && time.Since(*failed) < skipFailedFor {
			continue
		}
		r := f.try(s, request, n-i)
		if r.isAnswer() {
			f.current.Store(at)
			return r.response, nil
		}
		if r.rank() == unreachable {
			s.failedAt.Store(new(time.Now()))
		}
		if i == 0 || r.rank() > best.rank() {
			best = r
		}
	}
	return best.response, best.err
}

// reply is what came of one try: a response with its body, or an error.
type reply struct {
	response *http.Response
	body     []byte
	err      error
}

// try gives s an equal share, among the servers that are left, of the caller's time.
func (f *failover) try(s *server, request *http.Request, left int64) (r reply) {
	ctx := request.Context()
	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Until(deadline)/time.Duration(left))
		defer cancel()
	}
	request = request.Clone(ctx)
	target := s.root.JoinPath(strings.TrimPrefix(request.URL.EscapedPath(), f.servers[0].root.EscapedPath()))
	target.RawQuery = request.URL.RawQuery
	// JoinPath leaves out the first slash if the root has no path, and String puts it back.
	var err error
	request.URL, err = url.Parse(target.String())
	request.Host = ""
	if err == nil && request.GetBody != nil {
		request.Body, err = request.GetBody()
	}
	if err == nil {
		r.response, err = s.client.Do(request)
	}
	if err == nil {
		// A server may also fail in the middle of a body.
		r.body, err = io.ReadAll(r.response.Body)
		_ = r.response.Body.Close()
		r.response.Body = io.NopCloser(bytes.NewReader(r.body))
	}
	if err == nil {
		return r
	}
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	return reply{err: fmt.Errorf("no URL answers; %s: %w", s.root.Host, err)}
}

// isAnswer reports whether another replica would say the same.
func (r reply) isAnswer() bool {
	if r.err != nil {
		return false
	}
	switch status := r.response.StatusCode; status {
	case http.StatusOK:
		// A proxy may serve its login page in place of the registry.
		return !strings.HasPrefix(r.response.Header.Get("Content-Type"), "text/html")
	case http.StatusNotFound, http.StatusConflict, http.StatusUnprocessableEntity:
		var body struct {
			Code int    `json:"error_code"`
			Name string // of an exception in Apicurio's own API
		}
		return json.Unmarshal(r.body, &body) == nil && (body.Code != 0 && body.Code != http.StatusNotFound || body.Name != "")
	default:
		return status/100 == 2
	}
}

// The ranks of failures, by how much they say about the request. A 403 for one schema
// must not be hidden by a replica that is down.
const (
	unreachable = iota
	unavailable
	misconfigured
	denied
)

func (r reply) rank() int {
	var status int
	if access, ok := errors.AsType[accessError](r.err); ok {
		status = access.status
	} else if r.response != nil {
		status = r.response.StatusCode
	}
	switch {
	case status == 0:
		return unreachable
	case status/100 != 4, status == http.StatusTooManyRequests, status == http.StatusRequestTimeout:
		return unavailable
	case status == http.StatusNotFound, status == http.StatusUnauthorized:
		return misconfigured
	}
	return denied
}
