package postgres

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/model/position"
)

// Batch is what one transaction stores.
type Batch struct {
	Incarnation position.Incarnation
	Advances    []Advance
	Verdicts    []event.Verdict
	// Time is when its records were validated.
	Time time.Time
}

func (b *Batch) refills() bool {
	return slices.ContainsFunc(b.Advances, func(a Advance) bool { return a.Refill })
}

// lookupSpan is how many batches look their ids up after one met a known id.
// So a stream without duplicates pays for no look-ups, and one with many
// duplicates seldom has a COPY fail on the primary key.
const lookupSpan = 20

// Write advances the positions, decides the Disposition of every verdict and
// stores it, in one transaction. After an error the transaction may or may not
// have committed, and the positions tell which.
func (s *Store) Write(ctx context.Context, b *Batch) error {
	// All writers lock the positions in the same order, so that they cannot deadlock.
	slices.SortFunc(b.Advances, func(x, y Advance) int {
		return cmp.Or(cmp.Compare(x.Topic, y.Topic), cmp.Compare(x.Partition, y.Partition))
	})
	var err error
	for tries := 5; tries > 0; tries-- {
		if err = s.ensurePartitions(ctx, b.Verdicts); err != nil {
			break
		}
		err = s.inTransaction(ctx, func(tx pgx.Tx) error { return s.write(ctx, tx, b) })
		if order, ok := errors.AsType[*refusedOrder](err); ok {
			order.refuse()
			tries++
			continue
		}
		switch code(err) {
		case codeUniqueViolation:
			s.lookupBatches.Store(lookupSpan)
			continue
		case codeLimitExceeded:
			if err = s.refuseOversized(ctx, b.Verdicts, err); err == nil {
				tries++
				continue
			}
		case codeNoPartition:
			s.days.Clear()
			continue
		}
		break
	}
	s.changes.announce()
	return s.fail("store a batch", err)
}

func (s *Store) write(ctx context.Context, tx pgx.Tx, b *Batch) error {
	var (
		first    pgx.Batch
		batchID  int64
		ledgerID uuid.UUID
		known    = make(map[uuid.UUID]event.Fingerprint, len(b.Verdicts))
	)
	first.Queue(`SELECT nextval('audit.batches_batch_id_seq'), (SELECT ledger_id FROM audit.installation), ` + incarnation).QueryRow(func(row pgx.Row) error {
		var current position.Incarnation
		if err := row.Scan(&batchID, &ledgerID, &current); err != nil || current == b.Incarnation {
			return err
		}
		return ErrNewIncarnation
	})
	for _, advance := range b.Advances {
		queueAdvance(&first, advance)
	}
	// A refill must know which ids are stored: it may write no event for a record,
	// and the primary key would then not tell.
	if b.refills() {
		s.lookupBatches.Store(lookupSpan)
	}
	if s.lookupBatches.Load() > 0 {
		s.lookupBatches.Add(-1)
		queueIDLookup(&first, b.Verdicts, known)
	}
	if err := tx.SendBatch(ctx, &first).Close(); err != nil {
		return err
	}
	if len(known) > 0 {
		s.lookupBatches.Store(lookupSpan)
	}

	events, err := classifyRecords(b.Verdicts, known)
	if err != nil {
		return err
	}
	for _, e := range events {
		e.BatchID = batchID
	}
	// The events are hashed and sorted while Postgres is busy with their ids.
	var (
		entries ledger.Entries
		stored  *ledger.Batch
		rows    []*event.Event
		hashing sync.WaitGroup
	)
	hashing.Go(func() {
		entries, rows = s.saltAndHash(events), byTarget(events)
		stored = &ledger.Batch{ID: batchID, Events: int64(len(entries)), Root: entries.Root()}
	})
	err = copyIDs(ctx, tx, events)
	if hashing.Wait(); err != nil {
		return err
	}
	if err := CopyEvents(ctx, tx, "audit.events", rows); err != nil {
		return err
	}
	duplicates, err := copyDuplicates(ctx, tx, b.Verdicts)
	if err != nil {
		return err
	}
	letters, err := s.copyDeadLetters(ctx, tx, ledgerID, b.Verdicts, b.Time)
	if err != nil {
		return err
	}

	var last pgx.Batch
	queueRetryResults(&last, b.Verdicts)
	queueRevocations(&last, events)
	queueAcknowledgements(&last, events)
	if err := s.queueOrders(ctx, tx, &last, ledgerID, b.Verdicts); err != nil {
		return err
	}
	if err := s.redact(ctx, tx, &last, ledgerID, b); err != nil {
		return err
	}
	if len(events)+duplicates+letters > 0 {
		last.Queue(`INSERT INTO audit.batches (batch_id, events, duplicates, dead_letters, entries) VALUES ($1, $2, $3, $4, $5)`,
			batchID, len(events), duplicates, letters, entries.Bytes())
	}
	if len(entries) > 0 {
		if err := s.QueueStatement(&last, ledgerID, ledger.Statement{Batch: stored}); err != nil {
			return err
		}
	}
	return tx.SendBatch(ctx, &last).Close()
}

// byTarget returns the events in the order that is cheapest to index: one sweep
// through the index on the target, with each entity's rows side by side.
func byTarget(events []*event.Event) []*event.Event {
	type keyed struct {
		target string
		place  int
	}
	keys := make([]keyed, len(events))
	for i, e := range events {
		keys[i] = keyed{e.Target.ID, i}
	}
	slices.SortFunc(keys, func(x, y keyed) int { return cmp.Or(strings.Compare(x.target, y.target), x.place-y.place) })
	sorted := make([]*event.Event, len(events))
	for i, key := range keys {
		sorted[i] = events[key.place]
	}
	return sorted
}
