package export

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/read/query"
)

// Direct is an export that an operator runs straight against Postgres, with
// `auditsink query`. It is recorded in the audit log like a request to the API.
type Direct struct {
	job    Job
	access *query.Access
}

// NewDirect prepares a job. It fails if the filter is too long to be recorded in full.
func NewDirect(job Job, operator event.Actor) (*Direct, error) {
	d := &Direct{job, query.CommandAccess(operator, "query", "EVENTS", nil)}
	d.access.Detail["format"], d.access.Detail["limit"] = job.Format, strconv.Itoa(job.Limit)
	if len(job.Columns) > 0 {
		d.access.Detail["columns"] = strings.Join(job.Columns, ",")
	}
	return d, d.noteFilter()
}

func (d *Direct) noteFilter() error {
	if d.access.Filter = query.FormatParameters(d.job.Search.Values()); len(d.access.Filter) > query.MaxFilterBytes {
		return fmt.Errorf("the filter is longer than %d bytes: split it over several queries", query.MaxFilterBytes)
	}
	return nil
}

// UseLake makes Run read a lake. Postgres still has the catalogue, and takes the record.
func (d *Direct) UseLake(lake query.Lake) {
	d.job.Lake, d.access.Detail["request"] = lake, "auditsink query --lake"
}

// Output opens a destination, passes it to write, and closes it.
type Output func(write func(io.Writer) error) error

// resolve settles what the search means, for the record and for the operator's notes.
func (d *Direct) resolve(ctx context.Context, reader query.Reader, notes io.Writer) error {
	if err := reader.Resolve(ctx, d.job.Search, ""); err != nil {
		return err
	}
	if err := d.job.ResolveColumns(ctx, reader); err != nil {
		return err
	}
	if err := d.noteFilter(); err != nil {
		return err
	}
	for _, warning := range d.job.Search.Warnings() {
		_, _ = fmt.Fprintln(notes, "Warning:", warning)
	}
	if len(reader.Keys) > 0 {
		d.access.Detail["decrypting"] = "true"
	}
	return nil
}

// noteGaps tells the operator which events the answer cannot have.
func (d *Direct) noteGaps(ctx context.Context, reader query.Reader, notes io.Writer) error {
	if d.job.Lake != nil {
		gaps, err := reader.LakeNotes(ctx, d.job.Lake, d.job.Search)
		for _, gap := range gaps {
			_, _ = fmt.Fprintln(notes, gap)
		}
		return err
	}
	dropped, err := reader.Dropped(ctx, d.job.Search)
	if dropped != nil {
		_, _ = fmt.Fprintln(notes, dropped.Message)
	}
	return err
}

// Run records the read and then writes the events. If writing fails, it records
// that too. Messages for the operator go to notes.
func (d *Direct) Run(ctx context.Context, reader query.Reader, output Output, notes io.Writer) error {
	if err := d.resolve(ctx, reader, notes); err != nil {
		return err
	}
	if err := d.noteGaps(ctx, reader, notes); err != nil {
		return err
	}
	action := query.Exported
	if d.job.Format == "table" {
		action = query.Searched
	}
	recorded, err := d.access.RecordCommand(ctx, reader.Store, action, notes)
	if err != nil {
		return err
	}

	if recorded {
		d.job.Grew = func(events int) error { return d.access.RecordGrowth(ctx, reader.Store, events) }
	}
	err = output(func(out io.Writer) error { return d.job.Run(ctx, reader, out) })
	switch {
	case err != nil && recorded:
		d.access.Detail["events"] = strconv.Itoa(d.job.Written)
		err = errors.Join(err, d.access.Record(ctx, reader.Store, query.ExportBroken, http.StatusInternalServerError))
	case err != nil:
	case d.job.Limited:
		_, _ = fmt.Fprintf(notes, "More than these %d events match; --limit 0 gives all.\n", d.job.Written)
	case d.job.Written == 0:
		_, _ = fmt.Fprintln(notes, "No events match.")
	}
	return err
}
