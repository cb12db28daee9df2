package api

import (
	"context"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/auditsink/auditsink/internal/read/query"
)

const jsonLines = "application/x-ndjson"

var contentTypes = map[string]string{"csv": "text/csv; charset=utf-8", "html": "text/html; charset=utf-8", "jsonl": jsonLines}

// download is a response body that is streamed: an export or a bundle. It records the read and sends
// the header just before its first byte, so an earlier failure can still be an ordinary error
// response.
type download struct {
	s *Server
	c *call
	// action records the read. The file's name starts with name, and ends with format.
	action, name, format string
	warnings             []string
	dropped              *query.Dropped
	// progress returns how many events have been written, and whether those are all.
	progress func() (events int, ended bool)

	// started is set once the header is sent, and clientGone once a write to the client has
	// failed.
	started, clientGone bool
}

func (d *download) start() error {
	if d.started {
		return nil
	}
	if events, ended := d.progress(); ended {
		d.c.access.Detail["events"] = strconv.Itoa(events)
	}
	if err := d.s.record(d.c, d.action, http.StatusOK); err != nil {
		return err
	}
	d.started = true
	for _, warning := range d.warnings {
		d.c.w.Header().Add("X-Filter-Warning", strconv.QuoteToASCII(warning))
	}
	if d.dropped != nil {
		d.c.w.Header().Set("X-Dropped", d.dropped.Message)
		d.c.w.Header().Set("X-Dropped-Before", d.dropped.Before.Format(time.RFC3339))
	}
	name := d.name + "-" + time.Now().UTC().Format("20060102T150405Z") + "." + d.format
	d.s.sendHeader(d.c, http.StatusOK, &response{name: name, contentType: contentTypes[d.format]})
	return nil
}

func (d *download) Write(data []byte) (int, error) {
	if err := d.start(); err != nil {
		return 0, err
	}
	n, err := d.s.write(d.c, data)
	d.clientGone = err != nil
	return n, err
}

// run calls write under the limits of exports. It returns an error only if nothing has been sent.
func (d *download) run(write func(context.Context, io.Writer) error) error {
	s, c := d.s, d.c
	select {
	case s.exports <- struct{}{}:
		defer func() { <-s.exports }()
	default:
		return &problem{status: http.StatusTooManyRequests, text: "too many exports are running", retryAfter: 5 * time.Second}
	}
	ctx, cancel := context.WithTimeout(c.r.Context(), s.settings.API.ExportTimeout)
	defer cancel()
	err := write(ctx, d)
	if err == nil {
		return d.start() // an empty JSON Lines export never calls Write
	}
	if !d.started {
		return err
	}

	cause := &problem{status: statusClientGone, text: "the client hung up, or stopped reading"}
	if !d.clientGone {
		cause = s.problemFor(c, err)
	}
	events, _ := d.progress()
	c.access.Detail["events"], c.access.Detail["error"] = strconv.Itoa(events), cause.Error()
	_ = s.record(c, query.ExportBroken, cause.status) // record logs its own failure
	// This closes the connection without the end of the body, so the client sees that the
	// download is incomplete.
	panic(http.ErrAbortHandler)
}
