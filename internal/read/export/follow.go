package export

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	// newestEvents is how many stored events a search with no start shows first, as tail -f does.
	newestEvents = 10
	pollEvents   = 1000
	pollInterval = 500 * time.Millisecond
)

// follower is the state of one `query --follow`.
type follower struct {
	*Direct
	reader query.Reader
	notes  io.Writer

	started bool
	cursor  string
	// shown are the ids of the newest events. They are read after the cursor was taken, so the
	// feed may give some of them again.
	shown []string
	// unrecorded is set once the operator has been told that reads cannot be recorded.
	unrecorded bool
}

// Follow writes the newest matches, or all since the search's start, and then each new one as it is
// stored. It returns nil when ctx ends or the job's limit is reached, and waits through an outage
// of Postgres. Like the API's feed, it records each poll that has events before it writes them.
func (d *Direct) Follow(ctx context.Context, reader query.Reader, out, notes io.Writer) error {
	if err := d.resolve(ctx, reader, notes); err != nil {
		return err
	}
	if d.job.Search.HasStart() {
		if err := d.noteGaps(ctx, reader, notes); err != nil {
			return err
		}
	}
	d.access.TargetID, d.access.Detail["request"] = query.FeedTarget, "auditsink query --follow"
	if d.job.Format == "json" {
		d.job.Format = "jsonl" // no parser gives out the items of a list that has not ended
	}
	buffered := bufio.NewWriter(out)
	enc := d.job.newEncoder(buffered)
	f := &follower{Direct: d, reader: reader, notes: notes}
	for waiting := false; ; {
		poll, err := f.next(ctx)
		switch {
		case err == nil:
			if waiting {
				waiting = false
				_, _ = fmt.Fprintln(notes, "Postgres answers again.")
			}
			if err := f.write(poll.Events, enc, buffered); err != nil || d.job.Limit > 0 && d.job.Written == d.job.Limit {
				return err
			}
			if !poll.CaughtUp {
				continue
			}
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, query.ErrCursorLost):
			return errors.New("the database was restored, or a failover lost events that were read, so going on could skip events: run it again with --from")
		case postgres.IsDenied(err), postgres.IsTimeout(err):
			return err
		case !waiting:
			waiting = true
			_, _ = fmt.Fprintln(notes, "Waiting for", err)
		}
		select {
		case <-time.After(pollInterval):
		case <-ctx.Done():
			return nil
		}
	}
}

// next returns the next events once their read is recorded. After an error it can be called again.
func (f *follower) next(ctx context.Context) (poll *query.Poll, err error) {
	tail := !f.started && !f.job.Search.HasStart()
	if !tail {
		poll, err = f.reader.Feed(ctx, f.job.Search, f.cursor, pollEvents)
	} else if poll, err = f.reader.FeedEnd(ctx, f.job.Search); err == nil {
		poll.Events, err = f.reader.Newest(ctx, f.job.Search, newestEvents)
	}
	if err != nil {
		return nil, err
	}
	poll.Events = slices.DeleteFunc(poll.Events, func(e query.Event) bool { return slices.Contains(f.shown, e.EventID) })
	if f.job.Limit > 0 {
		poll.Events = poll.Events[:min(len(poll.Events), f.job.Limit-f.job.Written)]
	}
	if len(poll.Events) > 0 {
		// The catalogue may have changed since the last poll.
		if err := f.job.readTypes(ctx, f.reader); err != nil {
			return nil, err
		}
		if err := f.record(ctx, len(poll.Events)); err != nil {
			return nil, err
		}
	}
	if tail {
		for _, e := range poll.Events {
			f.shown = append(f.shown, e.EventID)
		}
		_, _ = fmt.Fprintf(f.notes, "Following, after at most the %d newest matches; --from gives more history.\n", newestEvents)
	}
	f.started, f.cursor = true, poll.NextCursor
	return poll, nil
}

func (f *follower) record(ctx context.Context, events int) error {
	notes := f.notes
	if f.unrecorded {
		notes = io.Discard
	}
	f.access.Detail["events"] = strconv.Itoa(events)
	recorded, err := f.access.RecordCommand(ctx, f.reader.Store, query.Searched, notes)
	if err == nil {
		f.unrecorded = !recorded
	}
	return err
}

// write passes the events on at once. In the formats that can be followed, end only flushes.
func (f *follower) write(events []query.Event, enc encoder, out *bufio.Writer) error {
	for _, e := range events {
		if err := enc.write(row{e, more}); err != nil {
			return err
		}
		f.job.Written++
	}
	// A table's header waits for the first rows, which give its columns their widths.
	if len(events) > 0 {
		if err := enc.end(); err != nil {
			return err
		}
	}
	return out.Flush()
}
