package api

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/read/deadletter"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/sink/postgres"
)

// statusClientGone is the status that is recorded when the client disconnects before its
// response. The number is nginx's convention.
const statusClientGone = 499

// problem is an error whose text is safe to send to the client.
type problem struct {
	status          int
	parameter, text string
	// position is that of a fault in a search expression, from 1.
	position   int
	retryAfter time.Duration
	// dropped says that retention may be why nothing was found.
	dropped *query.Dropped
}

func (p *problem) Error() string {
	if p.parameter == "" {
		return p.text
	}
	return p.parameter + ": " + p.text
}

func badParameter(parameter, text string) *problem {
	return &problem{status: http.StatusBadRequest, parameter: parameter, text: text}
}

// problemFor maps an error to its response. The text of an unexpected error goes only to
// the server's log, because it may reveal details of the database.
func (s *Server) problemFor(c *call, err error) *problem {
	if p, ok := errors.AsType[*problem](err); ok {
		return p
	}
	if f, ok := errors.AsType[*filter.Error](err); ok {
		p := badParameter(f.Name, f.Problem)
		if p.position = f.Position; f.Name == "event" {
			p.parameter = "eventId"
		}
		return p
	}
	switch {
	case errors.Is(err, query.ErrNoEvent):
		return &problem{status: http.StatusNotFound, text: query.ErrNoEvent.Error()}
	case errors.Is(err, query.ErrNoAlert):
		return &problem{status: http.StatusNotFound, text: query.ErrNoAlert.Error()}
	case errors.Is(err, deadletter.ErrNotFound):
		return &problem{status: http.StatusNotFound, text: deadletter.ErrNotFound.Error()}
	case c.r.Context().Err() != nil:
		return &problem{status: statusClientGone, text: "the connection was closed"}
	case postgres.IsTimeout(err), errors.Is(err, context.DeadlineExceeded):
		return &problem{status: http.StatusGatewayTimeout, text: "the query took too long: narrow it with from and to, or another filter"}
	}
	s.warn("a request to the API failed", err, "requestId", c.access.RequestID)
	return &problem{status: http.StatusServiceUnavailable, text: "the database could not answer: the server's log says why"}
}
