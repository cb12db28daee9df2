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

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/read/token"
)

// call is the state of one API request.
type call struct {
	ctx       context.Context
	w         http.ResponseWriter
	r         *http.Request
	principal *token.Principal
	values    url.Values
	// scope is what the principal's scope means, or nil if there is none.
	scope *filter.Selection
	// access collects what the request's audit event will say.
	access query.Access
}

// response is a complete response body. If it has a name, it is sent as an attachment.
type response struct {
	name, contentType string
	content           []byte
}

func setHeaders(w http.ResponseWriter, r *http.Request) (requestID string) {
	// The request id is never taken from the client, which could otherwise pass its reads off
	// as someone else's.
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

// handler runs the steps that every request takes. The read is recorded before any data is
// sent, so a crash may leave a record without a response, but never the reverse.
func (s *Server) handler(route route) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.serving.RLock()
		defer s.serving.RUnlock()
		defer s.logPanic()
		// Each statement has its own time-out. This one also bounds the wait for a connection.
		ctx, cancel := context.WithTimeout(r.Context(), 2*s.settings.API.QueryTimeout+time.Second)
		defer cancel()
		address, _, _ := net.SplitHostPort(r.RemoteAddr)
		c := &call{ctx: ctx, w: w, r: r, access: query.Access{
			RequestID: setHeaders(w, r), TargetType: route.targetType,
			SourceMeta: map[string]string{"IP_ADDRESS": address},
			Detail:     map[string]string{"request": r.Method + " " + r.URL.Path},
		}}
		if rejection := s.authenticate(c); rejection != nil {
			s.sendError(c, rejection)
			return
		}
		c.access.Scope = c.principal.Scope

		result, err := s.dispatch(c, route)
		if err == nil && result != nil && route.action != "" {
			err = s.record(c, route.action, http.StatusOK)
		}
		switch {
		case err != nil:
			s.sendError(c, s.recordFailure(c, route, err))
		case result != nil:
			s.send(c, http.StatusOK, result)
		}
	})
}

// logPanic logs a handler's panic as an error. The HTTP server would log it too, but its
// log is shown only at debug level.
func (s *Server) logPanic() {
	if cause := recover(); cause != nil {
		if err, _ := cause.(error); !errors.Is(err, http.ErrAbortHandler) {
			s.log.Error("a request to the API panicked", "cause", fmt.Sprint(cause), "stack", string(debug.Stack()))
		}
		panic(http.ErrAbortHandler)
	}
}

// dispatch checks the caller's role, the method, the parameters and the caller's scope, and runs
// the route. It returns the response for the handler to send, or nil if the route has streamed
// its own, as an export does.
func (s *Server) dispatch(c *call, route route) (*response, error) {
	badQuery := c.parse(s.parametersOf(c, route))
	switch {
	case c.principal.Inactive != "":
		return nil, &problem{status: http.StatusUnauthorized, text: "the token is " + c.principal.Inactive}
	case !c.principal.Role.Includes(route.role):
		return nil, &problem{status: http.StatusForbidden, text: fmt.Sprintf("this needs the role %s", route.role)}
	case route.serve == nil:
		return nil, &problem{status: http.StatusNotFound, text: "there is no such path: see " + root + "/openapi.yaml"}
	case c.r.Method != route.method:
		c.w.Header().Set("Allow", route.method)
		return nil, &problem{status: http.StatusMethodNotAllowed, text: "the method must be " + route.method}
	case badQuery != nil:
		return nil, badQuery
	}
	if err := s.bindScope(c, route); err != nil {
		return nil, err
	}
	result, err := route.serve(c)
	if f, isResponse := result.(*response); isResponse || result == nil || err != nil {
		return f, err
	}
	return asJSON(result)
}

func asJSON(result any) (*response, error) {
	var body bytes.Buffer
	err := terminal.WriteJSON(&body, result, "")
	return &response{contentType: "application/json", content: body.Bytes()}, err
}

var errNotRecorded = &problem{status: http.StatusServiceUnavailable, text: "the request could not be recorded in the audit log, so it is refused"}

func (s *Server) record(c *call, action string, status int) error {
	if err := c.access.Record(c.ctx, s.control, action, status); err != nil {
		s.warn("the API refuses requests that it cannot record", err, "requestId", c.access.RequestID)
		return errNotRecorded
	}
	return nil
}

// recordFailure records a failed request in the audit log, and returns the problem to send
// to the client.
func (s *Server) recordFailure(c *call, route route, err error) *problem {
	if errors.Is(err, errNotRecorded) {
		return errNotRecorded
	}
	p, action := s.problemFor(c, err), query.Refused
	if p.status >= statusClientGone && route.action != "" {
		action = route.action // the request was allowed and then failed, so it is no refusal
	}
	c.access.Detail["error"] = p.Error()
	if s.record(c, action, p.status) != nil {
		return errNotRecorded
	}
	return p
}

func (s *Server) sendError(c *call, p *problem) {
	switch p.status {
	case http.StatusUnauthorized:
		c.w.Header().Set("WWW-Authenticate", `Bearer realm="auditsink"`)
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		c.w.Header().Set("Retry-After", strconv.Itoa(int(p.retryAfter/time.Second)+1))
	}
	result, _ := asJSON(struct { // strings and numbers always encode
		Error     string `json:"error"`
		Parameter string `json:"parameter,omitempty"`
		Position  int    `json:"position,omitempty"`
		RequestID string `json:"requestId"`

		Dropped *query.Dropped `json:"dropped,omitempty"`
	}{p.Error(), p.parameter, p.position, c.access.RequestID, p.dropped})
	s.send(c, p.status, result)
}

func (s *Server) send(c *call, status int, f *response) {
	c.w.Header().Set("Content-Length", strconv.Itoa(len(f.content)))
	s.sendHeader(c, status, f)
	_, _ = s.write(c, f.content) // a failure means that the client has gone
}

func (s *Server) sendHeader(c *call, status int, f *response) {
	s.requests.WithLabelValues(strconv.Itoa(status)).Inc()
	c.w.Header().Set("Content-Type", f.contentType)
	if f.name != "" {
		c.w.Header().Set("Content-Disposition", `attachment; filename="`+f.name+`"`)
	}
	c.w.WriteHeader(status)
}

// write sends data at once, and fails if the client leaves it unread for
// --api-write-timeout.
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
