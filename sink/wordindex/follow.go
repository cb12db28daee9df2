package wordindex

import (
	"context"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/sink/follow"
	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	followerName = "words"
	// stepEvents leaves room in a segment for the batch that goes beyond it.
	stepEvents = 55_000
)

// Follower returns the follower that keeps the index.
func Follower() *follow.Follower {
	return &follow.Follower{Name: followerName, Events: stepEvents, Pause: time.Second, Handle: handle, Yield: new(burst).lasts}
}

// A burst is a time in which so many events come that ingestion may need all of a small server. The
// index waits for its end, but not for good: a load that lasts is the installation's usual one.
type burst struct{ began time.Time }

const (
	burstEventsPerSecond = 10_000
	longestBurst         = 10 * time.Minute
)

// lasts reports whether the index should wait. An erasure never does.
func (b *burst) lasts(ctx context.Context, tx pgx.Tx) (bool, error) {
	const seconds = 3
	var events int64
	var amended bool
	if err := tx.QueryRow(ctx, `SELECT coalesce(sum(events), 0), EXISTS (SELECT FROM audit.amendments WHERE NOT reindexed)
		FROM (SELECT events, stored_at FROM audit.batches ORDER BY batch_id DESC LIMIT 100) newest
		WHERE stored_at BETWEEN clock_timestamp() - make_interval(secs => $1) AND clock_timestamp()`, seconds).Scan(&events, &amended); err != nil {
		return false, err
	}
	if events < seconds*burstEventsPerSecond {
		b.began = time.Time{}
		return false, nil
	}
	if b.began.IsZero() {
		b.began = time.Now()
	}
	return !amended && time.Since(b.began) < longestBurst, nil
}

// handle indexes some batches, and the events that were amended. An amendment commits with the batch
// of the own event that records it, so a call follows each.
func handle(ctx context.Context, tx pgx.Tx, after int64, batches []follow.Batch) error {
	// The lock keeps a month from being dropped, by any version, between the reading of its events and
	// the commit of their segment. Without statistics the planner may prefer to scan a whole partition.
	if _, err := tx.Exec(ctx, `LOCK TABLE ONLY audit.events IN ACCESS SHARE MODE; SET LOCAL enable_seqscan = off`); err != nil {
		return err
	}
	if after == 0 {
		if _, err := tx.Exec(ctx, `DELETE FROM audit.word_segments`); err != nil {
			return err
		}
	}
	// The amendments are listed before any event is read. So one that commits meanwhile keeps its mark,
	// whichever values this step has seen.
	rows, _ := tx.Query(ctx, `SELECT amended_by FROM audit.amendments WHERE NOT reindexed`)
	amendedBy, err := pgx.CollectRows(rows, pgx.RowTo[uuid.UUID])
	if err != nil {
		return err
	}
	w := &writer{drafts: map[time.Time]*draft{}}
	if err := w.addAmended(ctx, tx, amendedBy, after); err != nil {
		return err
	}
	// The sum hides the list from the index, which would be probed for each batch in each partition.
	ids := follow.IDs(batches)
	if err := w.add(ctx, tx, `batch_id BETWEEN $1 AND $2 AND batch_id + 0 = ANY ($3)`, slices.Min(ids), slices.Max(ids), ids); err != nil {
		return err
	}
	if err := w.flush(ctx, tx); err != nil || len(amendedBy) == 0 {
		return err
	}
	// This comes last since it locks the rows, which a redaction is about to mark as archived.
	return postgres.MarkAmendmentsReindexed(ctx, tx, amendedBy)
}

// writer gathers events into a draft for each month.
type writer struct {
	drafts   map[time.Time]*draft
	postings int
}

// add adds the events that meet a condition.
func (w *writer) add(ctx context.Context, tx pgx.Tx, condition string, args ...any) error {
	return eachEvent(ctx, tx, condition, args, func(e keyedEvent) error {
		month := monthOf(e.time)
		d := w.drafts[month]
		if d == nil {
			d = new(draft)
			w.drafts[month] = d
		}
		d.add(e)
		if w.postings += len(e.keys); len(d.times) == maxEvents || w.postings >= maxPostings {
			return w.flush(ctx, tx)
		}
		return nil
	})
}

func (w *writer) flush(ctx context.Context, tx pgx.Tx) error {
	for month, d := range w.drafts {
		if err := d.write(ctx, tx); err != nil {
			return err
		}
		delete(w.drafts, month)
	}
	w.postings = 0
	return nil
}

// DropMonth removes a month's segments, in the transaction that goes on to drop the month. Dropping it
// would remove them too, but while everyone waits for audit.events.
func DropMonth(ctx context.Context, tx pgx.Tx, from, to time.Time) error {
	if _, err := tx.Exec(ctx, `SELECT FROM audit.followers WHERE name = $1 FOR UPDATE`, followerName); err != nil {
		return err
	}
	_, err := tx.Exec(ctx, `DELETE FROM audit.word_segments WHERE earliest >= $1 AND earliest < $2`, from, to)
	return err
}
