package api

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/read/report"
	"github.com/auditsink/auditsink/internal/read/token"
)

const reportPath = "/reports/{name}"

// reportParameters are those that need no definition to be known.
var reportParameters = slices.Concat(report.Options, []string{report.Person})

func (s *Server) currentReports() report.Set {
	set, err := s.reports.Current()
	if err != nil {
		s.log.Error("a file of --reports is broken, so the reports stay as they were", "error", err.Error())
	}
	return set
}

// parametersOf adds those of the report that is asked for to a route's parameters.
func (s *Server) parametersOf(c *call, r route) []string {
	if r.path == reportPath {
		if d := s.currentReports()[c.r.PathValue("name")]; d != nil {
			return slices.Concat(report.Options, d.ParameterNames())
		}
	}
	return r.parameters
}

func (s *Server) listReports(c *call) (any, error) {
	names, err := s.reader(c).Names(c.ctx, nil)
	if err != nil {
		return nil, err
	}
	type entry struct {
		*report.Definition
		NotApplicable string `json:"notApplicable,omitempty"`
	}
	var list []entry
	for _, d := range s.currentReports().Sorted() {
		list = append(list, entry{d, d.Obstacle(names.Vocabulary)})
	}
	return map[string]any{"reports": list}, nil
}

// report only looks its name up among the loaded reports, so no request can have a file read.
func (s *Server) report(c *call) (_ any, err error) {
	set := s.currentReports()
	job := &report.Job{Definition: set[c.r.PathValue("name")], Query: c.values.Get("q"), Values: map[string]string{}}
	if job.Definition == nil {
		return nil, &problem{status: http.StatusNotFound, text: "there is no such report; there are: " + strings.Join(set.Names(), ", ")}
	}
	for _, name := range job.ParameterNames() {
		job.Values[name] = c.values.Get(name)
	}
	if job.Period, err = c.timeRange(); err != nil {
		return nil, err
	}
	if job.Format, err = c.choice("format", "html", "csv"); err != nil {
		return nil, err
	}
	if err := job.Check(); err != nil {
		return nil, err
	}
	if err := c.noteMeaning(job.Asked()); err != nil {
		return nil, err
	}
	c.access.Detail["report"] = job.Name
	job.MayReadLetters = c.principal.Role.Includes(token.Admin)
	job.Grew = func(events int) error { return c.access.RecordGrowth(c.ctx, s.control, events) }
	d := &download{s: s, c: c, action: query.Exported, name: job.Name, format: job.Format, progress: func() (int, bool) { return job.Counted, true }}
	err = d.run(func(ctx context.Context, out io.Writer) error {
		c.w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'")
		return job.Run(ctx, s.readerFor(c), out)
	})
	if refused, ok := errors.AsType[*report.NotApplicableError](err); ok {
		return nil, conflict(refused.Error())
	} else if invalid, ok := errors.AsType[*filter.Error](err); ok && invalid.Name == "columns" {
		return nil, conflict("the report's definition is wrong: " + invalid.Error())
	}
	return nil, err
}
