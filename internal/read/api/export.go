package api

import (
	"context"
	"io"

	"github.com/auditsink/auditsink/internal/read/export"
	"github.com/auditsink/auditsink/internal/read/ocsf"
	"github.com/auditsink/auditsink/internal/read/query"
)

func (s *Server) export(c *call) (_ any, err error) {
	job := export.Job{Columns: c.values["columns"]}
	if job.Search, err = s.resolvedSearch(c); err != nil {
		return nil, err
	}
	if job.Format, err = c.choice("format", "csv", "jsonl", ocsf.Format); err != nil {
		return nil, err
	}
	d := &download{
		s: s, c: c, action: query.Exported, name: "audit-events", format: job.Format, warnings: job.Search.Warnings(),
		progress: func() (int, bool) { return job.Written, job.Ended },
	}
	if d.dropped, err = s.reader(c).Dropped(c.ctx, job.Search); err != nil {
		return nil, err
	}
	if job.Format == ocsf.Format {
		d.name, d.format = "audit-events-ocsf", "jsonl"
	}
	job.Grew = func(events int) error { return c.access.RecordGrowth(c.ctx, s.control, events) }
	return nil, d.run(func(ctx context.Context, out io.Writer) error { return job.Run(ctx, s.readerFor(c), out) })
}
