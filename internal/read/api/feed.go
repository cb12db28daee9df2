package api

import (
	"errors"
	"net/http"
	"strconv"

	"github.com/auditsink/auditsink/internal/read/ocsf"
	"github.com/auditsink/auditsink/internal/read/query"
)

func (s *Server) feed(c *call) (any, error) {
	c.access.TargetID = query.FeedTarget
	format, err := c.choice("format", "json", ocsf.Format)
	if err != nil {
		return nil, err
	}
	poll, err := s.poll(c)
	if errors.Is(err, query.ErrCursorLost) {
		return nil, &problem{status: http.StatusGone, parameter: "cursor", text: query.ErrCursorLost.Error()}
	} else if err != nil {
		return nil, err
	}
	if len(poll.Events) > 0 {
		c.access.Detail["events"] = strconv.Itoa(len(poll.Events))
		if format == ocsf.Format {
			return s.asOCSF(c, poll)
		}
		return poll, nil
	}
	// The handler records what a route returns. An empty poll is sent from here, so that a poller
	// with nothing to read leaves the log idle.
	empty, err := asJSON(poll)
	if err == nil {
		s.send(c, http.StatusOK, empty)
	}
	return nil, err
}

// ocsfPoll is a poll with OCSF objects in place of its events.
type ocsfPoll struct {
	Events []*ocsf.Object `json:"events"`
	*query.Poll
}

func (s *Server) asOCSF(c *call, poll *query.Poll) (any, error) {
	types, err := s.readerFor(c).OCSFTypes(c.ctx)
	if err != nil {
		return nil, err
	}
	converted := ocsfPoll{Poll: poll}
	for _, e := range poll.Events {
		converted.Events = append(converted.Events, ocsf.Convert(e, types))
	}
	return converted, nil
}

// poll leaves it to the reader to resolve the search, and so to bind it by the caller's scope, since
// resolvedSearch would take the cursor for that of a page.
func (s *Server) poll(c *call) (poll *query.Poll, err error) {
	search, err := c.search()
	if err != nil {
		return nil, err
	}
	limit, err := c.limit()
	if err != nil {
		return nil, err
	}
	start, err := c.choice("start", "beginning", "now")
	if err != nil {
		return nil, err
	}
	if cursor := c.values.Get("cursor"); cursor == "" && start == "now" {
		poll, err = s.readerFor(c).FeedEnd(c.ctx, search)
	} else {
		poll, err = s.readerFor(c).Feed(c.ctx, search, cursor, limit)
	}
	if err != nil {
		return nil, err
	}
	return poll, c.noteMeaning(search.Values())
}
