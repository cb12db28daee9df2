// Package export writes events as a stream of CSV, JSON, OCSF or a table.
//
// Each event says whether more follow, so that a truncated file cannot be mistaken for a
// complete one, even if it was cut between two lines.
package export

import (
	"bufio"
	"context"
	"io"

	"github.com/auditsink/auditsink/internal/ocsftype"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/read/ocsf"
	"github.com/auditsink/auditsink/internal/read/query"
)

// The values of row.Remaining.
const (
	more = "more"
	none = "none"
)

type row struct {
	query.Event
	Remaining string `json:"remaining"`
}

// encoder writes one format. A format's header is written when its encoder is created.
type encoder interface {
	write(row) error
	end() error
}

func (j *Job) newEncoder(out *bufio.Writer) encoder {
	cells := j.cells
	switch j.Format {
	case ocsf.Format:
		return ocsfLines{out, j}
	case "csv":
		return newCSV(out, cells)
	case "table":
		return newTable(out, cells...)
	case "json":
		_, _ = out.WriteString(`{"events": [` + "\n") // a bufio.Writer keeps its error
		return &jsonList{out: out, cells: cells}
	default:
		return jsonLines{out, cells}
	}
}

// largeExport is the size from which an export's growth is recorded. A test lowers it.
var largeExport = 10_000

// Job is one export.
type Job struct {
	Search *query.Search
	// Lake, if set, is read in place of the events in Postgres.
	Lake query.Lake
	// Format is csv, jsonl, json, ocsf or table.
	Format string
	// Limit is the most events to write, or 0 for all.
	Limit int
	// Columns are lists of names, as they were typed. With none, each format has its default.
	Columns []string
	// Grew, if set, is called before the job goes beyond largeExport events, ten times as many, and so
	// on. The record of an export is written before its size is known, so the caller records this too.
	Grew func(events int) error
	// cells are set by ResolveColumns.
	cells []cell
	// types are set by readTypes.
	types map[string]ocsftype.Type

	// Written counts the events written so far. Ended is set once all have been read, and
	// Limited if Limit left some out.
	Written        int
	Ended, Limited bool
}

// Run writes the matching events to out. It writes nothing before the query has returned
// its first events, and nothing more after an error.
func (j *Job) Run(ctx context.Context, reader query.Reader, out io.Writer) error {
	if err := j.ResolveColumns(ctx, reader); err != nil {
		return err
	}
	if err := j.readTypes(ctx, reader); err != nil {
		return err
	}
	buffered := bufio.NewWriterSize(out, 32<<10)
	enc := j.newEncoder(buffered)
	// Reading one event beyond the limit shows whether the limit left any out.
	wanted := j.Limit
	if wanted > 0 {
		wanted++
	}
	// An event is held back until it is known whether it is the last.
	var pending query.Event
	milestone := largeExport
	writePending := func(remaining string) error {
		if pending.AuditEventV1 == nil {
			return nil
		}
		if j.Written == milestone && j.Grew != nil {
			if err := j.Grew(milestone); err != nil {
				return err
			}
			milestone *= 10
		}
		j.Written++
		return enc.write(row{pending, remaining})
	}
	err := j.stream(ctx, reader, wanted, func(e query.Event) error {
		err := writePending(more)
		pending = e
		return err
	})
	if err != nil {
		return err
	}
	if j.Limited = j.Limit > 0 && j.Written == j.Limit; !j.Limited {
		if err := writePending(none); err != nil {
			return err
		}
	}
	j.Ended = true
	if err := enc.end(); err != nil {
		return err
	}
	return buffered.Flush()
}

func (j *Job) stream(ctx context.Context, reader query.Reader, limit int, fn func(query.Event) error) error {
	if j.Lake != nil {
		return reader.StreamLake(ctx, j.Lake, j.Search, limit, fn)
	}
	return reader.Stream(ctx, j.Search, limit, fn)
}

type jsonLines struct {
	out   io.Writer
	cells []cell
}

func (j jsonLines) write(r row) error { return terminal.WriteJSON(j.out, r.asJSON(j.cells), "") }
func (jsonLines) end() error          { return nil }

// readTypes reads the stored catalogue's OCSF types, if the format needs them.
func (j *Job) readTypes(ctx context.Context, reader query.Reader) (err error) {
	if j.Format == ocsf.Format {
		j.types, err = reader.OCSFTypes(ctx)
	}
	return err
}

type ocsfLines struct {
	out io.Writer
	job *Job
}

func (o ocsfLines) write(r row) error {
	object := ocsf.Convert(r.Event, o.job.types)
	object.Unmapped.Remaining = r.Remaining
	return terminal.WriteJSON(o.out, object, "")
}

func (ocsfLines) end() error { return nil }

type jsonList struct {
	out       *bufio.Writer
	cells     []cell
	separator string
}

func (j *jsonList) write(r row) error {
	_, _ = j.out.WriteString(j.separator)
	j.separator = ","
	return terminal.WriteJSON(j.out, r.asJSON(j.cells), "")
}

func (j *jsonList) end() error {
	_, err := j.out.WriteString("]}\n")
	return err
}
