package retention

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/hold"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// A chunk of batches is checked once it has this many events, or this many batches.
const chunkEvents, chunkBatches = 10_000, 2000

// monthCheck finds a month's events from the ledger, compares each with its row, and asks the holds
// about it. A row that is edited or hidden for the moment therefore cannot slip past a hold. Only
// a batch's entries tell the times of its events, so those of every batch are read.
type monthCheck struct {
	month  *Month
	ledger *sealedLedger
	holds  hold.List

	// sealed is the size of the ledger that was checked, and events how many the month has in it.
	sealed, events int64
	// beforeBatch is above the id of each batch with such an event, and indexes are the places of
	// their statements, in ascending order.
	beforeBatch int64
	indexes     []int64
	// inLake is how many statements the lake had taken in when it was found to have the events.
	inLake int64

	// tallies, amendments and lastAmended are what the lake is compared with, and are nil without one.
	// lastAmended has the index of each amended event's last amend statement.
	tallies     *tallies
	amendments  map[uuid.UUID]ledger.Amendments
	lastAmended map[uuid.UUID]int64

	chunk       []statedBatch
	chunkEvents int64
}

type statedBatch struct {
	*ledger.Batch
	index int64
}

// errKept ends a check early. The month says why it is kept.
var errKept = errors.New("the month is kept")

func (r *Runner) newMonthCheck(m *Month, holds hold.List, withLake bool) *monthCheck {
	c := &monthCheck{month: m, ledger: &r.ledger, holds: holds, sealed: r.ledger.tree.Size()}
	if withLake {
		c.tallies, c.amendments, c.lastAmended = newTallies(), map[uuid.UUID]ledger.Amendments{}, map[uuid.UUID]int64{}
	}
	return c
}

// checkMonth sets m.Kept if a hold covers one of the month's events.
func (r *Runner) checkMonth(ctx context.Context, m *Month, holds hold.List) (*monthCheck, error) {
	c := r.newMonthCheck(m, holds, r.lake != nil)
	return c, c.readLedger(ctx, r.db, c.checkRows)
}

// readLedger calls check with the month's entries, chunk by chunk, and with the ids of their batches.
func (c *monthCheck) readLedger(ctx context.Context, db *postgres.Store, check func(context.Context, pgx.Tx, map[eventKey]expectedEvent, []int64) error) error {
	return db.View(ctx, "check a month against the ledger", func(tx pgx.Tx) error {
		// Without statistics the planner may prefer to scan the whole partition for each chunk.
		if _, err := tx.Exec(ctx, `SET LOCAL enable_seqscan = off`); err != nil {
			return err
		}
		checkChunk := func() error {
			expected, batchIDs, err := c.expectedEvents(ctx, tx)
			if c.chunk, c.chunkEvents = nil, 0; err != nil || len(expected) == 0 {
				return err
			}
			return check(ctx, tx, expected, batchIDs)
		}
		err := readStatements(ctx, tx, new(ledger.Tree), c.sealed, c.ledger.tree.Root(), func(index int64, s ledger.Statement) error {
			if a := s.Amend; a != nil && c.amendments != nil {
				c.amendments[a.Event], c.lastAmended[a.Event] = c.amendments[a.Event].With(a), index
			}
			if s.Batch == nil || s.Batch.Events == 0 {
				return nil
			}
			c.chunk, c.chunkEvents = append(c.chunk, statedBatch{s.Batch, index}), c.chunkEvents+s.Batch.Events
			if c.chunkEvents < chunkEvents && len(c.chunk) < chunkBatches {
				return nil
			}
			return checkChunk()
		})
		if err == nil {
			err = checkChunk()
		}
		if errors.Is(err, errKept) {
			return nil
		}
		return err
	})
}

// askHolds returns errKept if a hold covers the event, or may have before a redaction.
func (c *monthCheck) askHolds(e *event.Event) error {
	for _, h := range c.holds {
		if h.Spans(e.EventTime) && h.Match.MayHaveMatched(e) {
			if c.month.keepFor(h); !h.Match.Matches(e) {
				c.month.Kept += ", which a redacted event may have matched"
			}
			return errKept
		}
	}
	return nil
}

type expectedEvent struct {
	entry ledger.Entry
	batch statedBatch
}

// eventKey identifies an event within its batch.
type eventKey struct {
	batchID int64
	eventID uuid.UUID
}

func tampered(format string, args ...any) error {
	return fmt.Errorf(format+", which a drop would hide: run `auditsink verify`", args...)
}

// checkRows compares entries with the rows of audit.events.
func (c *monthCheck) checkRows(ctx context.Context, tx pgx.Tx, expected map[eventKey]expectedEvent, batchIDs []int64) error {
	rows, _ := tx.Query(ctx, `SELECT `+postgres.EventColumns+` FROM audit.events WHERE batch_id = ANY ($1) AND event_time >= $2 AND event_time < $3`,
		batchIDs, c.month.From, c.month.to())
	defer rows.Close()
	indexes := map[int64]bool{}
	for rows.Next() {
		e, err := postgres.ScanEvent(rows)
		key := eventKey{e.BatchID, e.ID}
		want, found := expected[key]
		if err != nil || !found || ledger.EntryOf(e) != want.entry {
			return tampered("event %s is not as the ledger has it", e.ID)
		}
		delete(expected, key)
		if err := c.askHolds(e); err != nil {
			return err
		}
		if c.tallies != nil {
			c.tallies.add(want.batch.index, want.entry)
		}
		c.events++
		c.beforeBatch, indexes[want.batch.index] = max(c.beforeBatch, e.BatchID+1), true
	}
	if err := rows.Err(); err != nil {
		return err
	}
	c.indexes = append(c.indexes, slices.Sorted(maps.Keys(indexes))...)
	for key, want := range expected {
		if c.ledger.dropOf(want.batch.index, want.batch.Batch, want.entry) == nil {
			return tampered("event %s was deleted", key.eventID)
		}
	}
	return nil
}

// expectedEvents returns the chunk's entries that are in the month, and the batches that have any.
func (c *monthCheck) expectedEvents(ctx context.Context, tx pgx.Tx) (expected map[eventKey]expectedEvent, inMonth []int64, err error) {
	ids := make([]int64, len(c.chunk))
	for i, batch := range c.chunk {
		ids[i] = batch.ID
	}
	stored := make(map[int64][]byte, len(ids))
	var id int64
	var raw []byte
	rows, _ := tx.Query(ctx, `SELECT batch_id, entries FROM audit.batches WHERE batch_id = ANY ($1)`, ids)
	if _, err := pgx.ForEachRow(rows, []any{&id, &raw}, func() error { stored[id] = raw; return nil }); err != nil {
		return nil, nil, err
	}
	expected = map[eventKey]expectedEvent{}
	for _, batch := range c.chunk {
		entries, err := ledger.ParseEntries(stored[batch.ID])
		if err != nil || !batch.Holds(entries) {
			return nil, nil, tampered("batch %d was deleted or rewritten, and may have had events of the month", batch.ID)
		}
		before := len(expected)
		for _, entry := range entries {
			if at := entry.EventTime(); !at.Before(c.month.From) && at.Before(c.month.to()) {
				expected[eventKey{batch.ID, entry.EventID()}] = expectedEvent{entry, batch}
			}
		}
		if len(expected) > before {
			inMonth = append(inMonth, batch.ID)
		}
	}
	return expected, inMonth, nil
}
