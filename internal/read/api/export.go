package api

import (
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/auditsink/auditsink/internal/read/export"
	"github.com/auditsink/auditsink/internal/read/query"
)

const jsonLines = "application/x-ndjson"

var contentTypes = map[string]string{"csv": "text/csv; charset=utf-8", "jsonl": jsonLines}

// download is the response body of an export. It records the export and sends the header
// just before its first byte, so an earlier failure can still be an ordinary error
// response.
type download struct {
	s   *Server
	c   *call
	job export.Job
	// started is set once the header is sent, and clientGone once a write to the client has
	// failed.
	started, clientGone bool
}

func (d *download) start() error {
	if d.started {
		return nil
	}
	if d.job.Ended {
		d.c.access.Detail["events"] = strconv.Itoa(d.job.Written)
	}
	if err := d.s.record(d.c, query.Exported, http.StatusOK); err != nil {
		return err
	}
	d.started = true
	for _, warning := range d.job.Search.Warnings() {
		d.c.w.Header().Add("X-Filter-Warning", strconv.QuoteToASCII(warning))
	}
	name := "audit-events-" + time.Now().UTC().Format("20060102T150405Z") + "." + d.job.Format
	d.s.sendHeader(d.c, http.StatusOK, &response{name: name, contentType: contentTypes[d.job.Format]})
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

func (s *Server) export(c *call) (_ any, err error) {
	d := &download{s: s, c: c}
	if d.job.Search, err = s.resolvedSearch(c); err != nil {
		return nil, err
	}
	if d.job.Format, err = c.choice("format", "csv", "jsonl"); err != nil {
		return nil, err
	}
	select {
	case s.exports <- struct{}{}:
		defer func() { <-s.exports }()
	default:
		return nil, &problem{status: http.StatusTooManyRequests, text: "too many exports are running", retryAfter: 5 * time.Second}
	}
	ctx, cancel := context.WithTimeout(c.r.Context(), s.settings.API.ExportTimeout)
	defer cancel()
	if err = d.job.Run(ctx, s.readerFor(c), d); err == nil {
		return nil, d.start() // an empty JSON Lines export never calls Write
	}
	if !d.started {
		return nil, err
	}

	cause := &problem{status: statusClientGone, text: "the client hung up, or stopped reading"}
	if !d.clientGone {
		cause = s.problemFor(c, err)
	}
	c.access.Detail["events"], c.access.Detail["error"] = strconv.Itoa(d.job.Written), cause.Error()
	_ = s.record(c, query.ExportBroken, cause.status) // record logs its own failure
	// This closes the connection without the end of the body, so the client sees that the
	// export is incomplete.
	panic(http.ErrAbortHandler)
}
