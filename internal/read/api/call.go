package api

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"runtime/debug"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/read/token"
)

// call is one request.
type call struct {
	ctx    context.Context
	w      http.ResponseWriter
	r      *http.Request
	holder *token.Holder
	values url.Values
	// read is what will be recorded.
	read query.Read
}

// file is an answer that is not JSON. A nil answer has been sent already.
type file struct {
	name, contentType string
	content           []byte
}

func setHeaders(w http.ResponseWriter, r *http.Request) (requestID string) {
	// The id is ours alone: a client could pass its reads off as another's.
	requestID = uuid.NewString()
	h := w.Header()
	h.Set("X-Request-Id", requestID)
	h.Set("Cache-Control", "no-store")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Referrer-Policy", "no-referrer")
	if r.TLS != nil {
		h.Set("Strict-Transport-Security", "max-age=31536000")
	}
	return requestID
}

func (s *Server) handler(route route) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.serving.RLock()
		defer s.serving.RUnlock()
		defer s.logPanic()
		// Statements have their own time-out. This also bounds the wait for a connection.
		ctx, cancel := context.WithTimeout(r.Context(), 2*s.settings.API.QueryTimeout+time.Second)
		defer cancel()
		address, _, _ := net.SplitHostPort(r.RemoteAddr)
		c := &call{ctx: ctx, w: w, r: r, read: query.Read{
			RequestID: setHeaders(w, r), TargetType: route.targetType,
			About:  map[string]string{"IP_ADDRESS": address},
			Detail: map[string]string{"request": r.Method + " " + r.URL.Path},
		}}
		if refusal := s.admit(c); refusal != nil {
			s.refuse(c, refusal)
			return
		}

		answer, err := s.perform(c, route)
		if err == nil && answer != nil && route.action != "" {
			err = s.record(c, route.action, http.StatusOK)
		}
		switch {
		case err != nil:
			s.refuse(c, s.recordFailure(c, route, err))
		case answer != nil:
			s.send(c, http.StatusOK, answer)
		}
	})
}

// logPanic is needed because the HTTP server's own log shows only at debug level.
func (s *Server) logPanic() {
	if cause := recover(); cause != nil {
		if err, _ := cause.(error); !errors.Is(err, http.ErrAbortHandler) {
			s.log.Error("a request to the API panicked", "cause", fmt.Sprint(cause), "stack", string(debug.Stack()))
		}
		panic(http.ErrAbortHandler)
	}
}

// perform checks the request and prepares its answer. It sends nothing, but for an export.
func (s *Server) perform(c *call, route route) (*file, error) {
	badQuery := c.parse(route.parameters)
	switch {
	case c.holder.Lapsed != "":
		return nil, &problem{status: http.StatusUnauthorized, text: "the token is " + c.holder.Lapsed}
	case !c.holder.Role.Includes(route.role):
		return nil, &problem{status: http.StatusForbidden, text: fmt.Sprintf("this needs the role %s", route.role)}
	case route.serve == nil:
		return nil, &problem{status: http.StatusNotFound, text: "there is no such path: see " + root + "/openapi.yaml"}
	case c.r.Method != route.method:
		c.w.Header().Set("Allow", route.method)
		return nil, &problem{status: http.StatusMethodNotAllowed, text: "the method must be " + route.method}
	case badQuery != nil:
		return nil, badQuery
	}
	answer, err := route.serve(c)
	if f, isFile := answer.(*file); isFile || answer == nil || err != nil {
		return f, err
	}
	return asJSON(answer)
}

func asJSON(answer any) (*file, error) {
	var body bytes.Buffer
	err := terminal.WriteJSON(&body, answer, "")
	return &file{contentType: "application/json", content: body.Bytes()}, err
}

var errUnrecorded = &problem{status: http.StatusServiceUnavailable, text: "the request could not be recorded in the audit log, so it is refused"}

func (s *Server) record(c *call, action string, status int) error {
	if err := c.read.Record(c.ctx, s.desk, action, status); err != nil {
		s.warn("the API refuses requests that it cannot record", err, "requestId", c.read.RequestID)
		return errUnrecorded
	}
	return nil
}

// recordFailure returns the answer to an error, once that is in the log.
func (s *Server) recordFailure(c *call, route route, err error) *problem {
	if errors.Is(err, errUnrecorded) {
		return errUnrecorded
	}
	p, action := s.explain(c, err), query.Refused
	if p.status >= statusClientGone && route.action != "" {
		action = route.action // it was allowed, and failed
	}
	c.read.Detail["error"] = p.Error()
	if s.record(c, action, p.status) != nil {
		return errUnrecorded
	}
	return p
}

func (s *Server) refuse(c *call, p *problem) {
	switch p.status {
	case http.StatusUnauthorized:
		c.w.Header().Set("WWW-Authenticate", `Bearer realm="auditsink"`)
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		c.w.Header().Set("Retry-After", strconv.Itoa(int(p.retryAfter/time.Second)+1))
	}
	answer, _ := asJSON(struct { // text always encodes
		Error     string `json:"error"`
		Parameter string `json:"parameter,omitempty"`
		RequestID string `json:"requestId"`
	}{p.Error(), p.parameter, c.read.RequestID})
	s.send(c, p.status, answer)
}

func (s *Server) send(c *call, status int, f *file) {
	c.w.Header().Set("Content-Length", strconv.Itoa(len(f.content)))
	s.sendHeader(c, status, f)
	_, _ = s.write(c, f.content) // nobody is left to tell
}

func (s *Server) sendHeader(c *call, status int, f *file) {
	s.requests.WithLabelValues(strconv.Itoa(status)).Inc()
	c.w.Header().Set("Content-Type", f.contentType)
	if f.name != "" {
		c.w.Header().Set("Content-Disposition", `attachment; filename="`+f.name+`"`)
	}
	c.w.WriteHeader(status)
}

// write gives up on a client that does not read.
func (s *Server) write(c *call, data []byte) (int, error) {
	control := http.NewResponseController(c.w)
	if err := control.SetWriteDeadline(time.Now().Add(s.settings.API.WriteTimeout)); err != nil {
		return 0, err
	}
	n, err := c.w.Write(data)
	if err == nil {
		err = control.Flush()
	}
	return n, err
}
