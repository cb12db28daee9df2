package verify

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// statedBatch is a batch as its statement describes it. sealed is false if the
// statement is still queued.
type statedBatch struct {
	*ledger.Batch
	index  int64
	sealed bool
}

// eventKey identifies an event within its batch.
type eventKey struct {
	batchID int64
	eventID uuid.UUID
}

// expectedEntry is a ledger entry whose row of audit.events has not been seen yet.
type expectedEntry struct {
	entry *ledger.Entry
	batch *statedBatch
}

// checkChunk compares the events of some batches with those batches' entries.
func (r *verification) checkChunk(ctx context.Context, tx pgx.Tx, chunk []statedBatch) error {
	expected, batchIDs, err := r.loadExpectedEntries(ctx, tx, chunk)
	if err != nil || len(batchIDs) == 0 {
		return err
	}
	from, to := r.bounds()
	rows, _ := tx.Query(ctx, `SELECT `+postgres.EventColumns+` FROM audit.events WHERE batch_id = ANY ($3) AND `+timeInRange, from, to, batchIDs)
	defer rows.Close()
	var read, intact, unsealed, expired int64
	for ; rows.Next(); read++ {
		e, err := postgres.ScanEvent(rows)
		if _, malformed := errors.AsType[*postgres.MalformedError](err); err != nil && !malformed {
			return err
		}
		at := eventKey{e.BatchID, e.ID}
		want, found := expected[at]
		delete(expected, at)
		switch {
		case !found:
			r.report.AddEventFinding(e.ID, "is not among those of batch %d: it was forged, copied or moved", e.BatchID)
		case err != nil || ledger.EntryOf(e) != *want.entry:
			r.report.AddEventFinding(e.ID, "was changed")
		case !r.changes.amends[e.ID].Authorise(e):
			r.report.AddEventFinding(e.ID, "was changed under cover of a redaction or a voiding that the ledger does not have")
		case !r.changes.amends[e.ID].Applied(e):
			r.report.AddEventFinding(e.ID, "was changed back after it was redacted or voided")
		default:
			r.orders.Event(want.batch.index, e)
			if intact++; !want.batch.sealed {
				unsealed++
			}
		}
	}
	if err := rows.Err(); err != nil {
		return err
	}
	for at, want := range expected {
		if drop := r.changes.dropOf(want.batch, want.entry.EventTime()); drop != nil {
			expired++
			r.orders.dropped(drop, want.batch.index)
		} else {
			r.report.AddEventFinding(at.eventID, "of %s was deleted", want.entry.EventTime().Format(time.RFC3339Nano))
		}
	}
	r.rowsRead.Add(read)
	atomic.AddInt64(&r.report.Events, intact)
	atomic.AddInt64(&r.report.Unsealed, unsealed)
	atomic.AddInt64(&r.report.Expired, expired)
	return nil
}

// loadExpectedEntries returns the batches' entries that are in the time range, and the
// ids of those batches.
func (r *verification) loadExpectedEntries(ctx context.Context, tx pgx.Tx, chunk []statedBatch) (expected map[eventKey]expectedEntry, batchIDs []int64, err error) {
	expected = make(map[eventKey]expectedEntry, chunkEvents)
	err = r.eachBatch(ctx, tx, chunk, func(c *statedBatch, entries ledger.Entries) {
		r.checkArchiveRow(c, entries)
		batchIDs = append(batchIDs, c.ID)
		for i := range entries {
			if r.inRange(entries[i].EventTime()) {
				r.ids.add(idOf(&entries[i]), 1)
				expected[eventKey{c.ID, entries[i].EventID()}] = expectedEntry{&entries[i], c}
			}
		}
	})
	return expected, batchIDs, err
}

// eachBatch calls fn with the entries of each batch. It reports, and leaves out, a batch whose
// stored entries do not match its statement.
func (r *verification) eachBatch(ctx context.Context, tx pgx.Tx, chunk []statedBatch, fn func(*statedBatch, ledger.Entries)) error {
	var batchIDs []int64
	for _, c := range chunk {
		batchIDs = append(batchIDs, c.ID)
	}
	stored, counts := make(map[int64][]byte, len(chunk)), make(map[int64]int64, len(chunk))
	var id, count int64
	var raw []byte
	rows, _ := tx.Query(ctx, `SELECT batch_id, coalesce(events, -1), entries FROM audit.batches WHERE batch_id = ANY ($1)`, batchIDs)
	if _, err := pgx.ForEachRow(rows, []any{&id, &count, &raw}, func() error { stored[id], counts[id] = raw, count; return nil }); err != nil {
		return err
	}
	for _, c := range chunk {
		entries, err := ledger.ParseEntries(stored[c.ID])
		if err != nil || !c.Holds(entries) {
			events, err := eventsOfBatch(ctx, tx, c.ID)
			if err != nil {
				return err
			}
			r.report.Find(events, "batch %d, of %d events, was deleted or rewritten; %s", c.ID, c.Events, describeRemainingRows(len(events)))
			continue
		}
		if counts[c.ID] != c.Events {
			r.report.Find(nil, "audit.batches counts %d events in batch %d, which has %d", counts[c.ID], c.ID, c.Events)
		}
		fn(&c, entries)
	}
	return nil
}

func describeRemainingRows(rows int) string {
	if rows == 0 {
		return "none of its rows is left"
	}
	return "the rows that it has now cannot be trusted"
}

func eventsOfBatch(ctx context.Context, tx pgx.Tx, batchID int64) ([]uuid.UUID, error) {
	rows, _ := tx.Query(ctx, `SELECT event_id FROM audit.events WHERE batch_id = $1 AND event_id IS NOT NULL LIMIT $2`, batchID, maxEventsPerFinding)
	return pgx.CollectRows(rows, pgx.RowTo[uuid.UUID])
}
