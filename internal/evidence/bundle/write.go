package bundle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/evidence/witness"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/sink/postgres"
)

var (
	// ErrNoCheckpoint is for a log that has never had a key.
	ErrNoCheckpoint = errors.New("nothing is sealed: give `auditsink run` a --signing-key-file")
	// ErrMismatch means that an event's row differs from what the ledger has for it.
	ErrMismatch = errors.New("it does not match the ledger: run `auditsink verify`")
)

// Counts are the events that a bundle holds, and those that it had to leave out.
type Counts struct{ Proven, Unsealed int64 }

// writer writes one bundle. Events come in order of batch, so it keeps the entries of
// one batch at a time.
type writer struct {
	tx         pgx.Tx
	out        io.Writer
	checkpoint *ledger.Checkpoint
	Counts
	// minTreeSize is the size of the smallest tree that has every statement written.
	minTreeSize int64
	// orders are the ids of the orders that the events written so far refer to. recorded are those of
	// them whose own event is in the bundle.
	orders   []uuid.UUID
	recorded map[uuid.UUID]bool
	scoped   bool
	// dropped are the events that are not in Postgres and are still to be written, by batch.
	dropped []*event.Event

	batchID int64
	// entries is nil for a batch that is not sealed.
	entries ledger.Entries
	indexes map[uuid.UUID]int64
	hashes  tlog.HashReader
}

// Write writes the bundle of the sealed events that match. tx must be a snapshot.
func Write(ctx context.Context, tx pgx.Tx, where *filter.Where, out io.Writer) (Counts, error) {
	return (&writer{tx: tx, out: out}).run(ctx, where)
}

// WriteScoped is Write for a reader who may not see every event. An order's statement repeats some of
// the order's own event, so it is left out unless that event is in the bundle, or an operator has
// signed it: without it, the amendment would fail a check against the operators' keys.
func WriteScoped(ctx context.Context, tx pgx.Tx, where *filter.Where, out io.Writer) (Counts, error) {
	return (&writer{tx: tx, out: out, scoped: true}).run(ctx, where)
}

func (w *writer) run(ctx context.Context, where *filter.Where) (Counts, error) {
	tx := w.tx
	w.recorded = map[uuid.UUID]bool{}
	note, err := postgres.LastCheckpoint(ctx, tx)
	if err != nil {
		return w.Counts, err
	}
	if w.checkpoint, err = parseCheckpoint(note); err != nil {
		return w.Counts, err
	}
	if note, err = witness.Attach(ctx, tx, w.checkpoint); err != nil {
		return w.Counts, err
	}
	if err := w.write(line{Bundle: &header{version, note}}); err != nil {
		return w.Counts, err
	}
	if err := checkAmendedEventsAreMarked(ctx, tx, where); err != nil {
		return w.Counts, err
	}
	// An amendment may have come since the events were admitted.
	if err := applyAmendments(ctx, tx, w.dropped); err != nil {
		return w.Counts, err
	}
	if err := w.proveAll(ctx, where); err != nil {
		return w.Counts, err
	}
	if err := w.proveDropped(ctx, math.MaxInt64); err != nil {
		return w.Counts, err
	}
	if err := w.writeOrders(ctx); err != nil {
		return w.Counts, err
	}
	if err := w.writeStamp(ctx); err != nil {
		return w.Counts, err
	}
	return w.Counts, w.write(line{End: &end{w.Proven}})
}

func (w *writer) write(l line) error { return terminal.WriteJSON(w.out, l, "") }

// How many events are read at a time, and the size after which no more of them are kept.
const maxFetch, fetchBytes = 500, 8 << 20

// proveAll proves each matching event. FETCH counts rows and not bytes, so the rows beyond fetchBytes
// are discarded and read again. The cursor can go back at no cost, as it reads the result of a sort.
func (w *writer) proveAll(ctx context.Context, where *filter.Where) error {
	if _, err := w.tx.Exec(ctx, `DECLARE bundled SCROLL CURSOR FOR SELECT `+postgres.EventColumns+` FROM audit.events WHERE `+where.SQL()+`
		ORDER BY batch_id + 0, event_time, event_id`, where.Args...); err != nil {
		return err
	}
	for done, wanted := 0, maxFetch; ; {
		events, full, err := w.fetch(ctx, wanted)
		if err != nil {
			return err
		}
		for _, e := range events {
			if err := w.proveDropped(ctx, e.BatchID); err != nil {
				return err
			}
			if err := w.prove(ctx, e); err != nil {
				return err
			}
		}
		switch done += len(events); {
		case full:
			_, err = w.tx.Exec(ctx, `MOVE ABSOLUTE `+strconv.Itoa(done)+` IN bundled`)
			wanted = len(events)
		case len(events) < wanted:
			_, err = w.tx.Exec(ctx, `CLOSE bundled`)
			return err
		default:
			wanted = min(2*wanted, maxFetch)
		}
		if err != nil {
			return err
		}
	}
}

// fetch reads the cursor's next events. full means that it has discarded some.
func (w *writer) fetch(ctx context.Context, wanted int) (events []*event.Event, full bool, err error) {
	// The statement's text says nothing of its columns, so they must not be cached.
	rows, _ := w.tx.Query(ctx, `FETCH `+strconv.Itoa(wanted)+` FROM bundled`, pgx.QueryExecModeDescribeExec)
	defer rows.Close()
	for size := 0; rows.Next(); size += postgres.RowBytes(rows) {
		if full = size > fetchBytes; full {
			break
		}
		e, err := postgres.ScanEvent(rows)
		if err != nil {
			return nil, false, err
		}
		events = append(events, e)
	}
	rows.Close()
	return events, full, rows.Err()
}

// locate returns the index of an event's entry in its batch, unless that is not sealed.
func (w *writer) locate(ctx context.Context, e *event.Event) (index int64, sealed bool, err error) {
	if e.BatchID != w.batchID {
		if err := w.beginBatch(ctx, e.BatchID); err != nil {
			return 0, false, fmt.Errorf("event %s: %w", e.ID, err)
		}
	}
	if w.entries == nil {
		return 0, false, nil
	}
	index, found := w.indexes[e.ID]
	if !found || ledger.EntryOf(e) != w.entries[index] {
		return 0, false, fmt.Errorf("event %s: %w", e.ID, ErrMismatch)
	}
	return index, true, nil
}

func (w *writer) prove(ctx context.Context, e *event.Event) error {
	index, sealed, err := w.locate(ctx, e)
	if err != nil {
		return err
	}
	if !sealed {
		w.Unsealed++
		return nil
	}
	if e.Corrected || e.Voided {
		if sealed, err := w.proveAmendments(ctx, e); err != nil || !sealed {
			return err
		}
	}
	proof, err := tlog.ProveRecord(int64(len(w.entries)), index, w.hashes)
	if err != nil {
		return err
	}
	if verify.RecordsOrder(e) {
		w.orders, w.recorded[e.ID] = append(w.orders, e.ID), true
	}
	w.Proven++
	return w.write(line{Event: &provenEvent{ledger.RecordOf(e), index, proof}})
}

// beginBatch loads and checks a batch's entries, and writes its statement. It writes
// nothing for a batch that is still queued.
func (w *writer) beginBatch(ctx context.Context, id int64) error {
	w.batchID, w.entries = id, nil
	var index *int64
	var raw []byte
	var queued bool
	if err := w.tx.QueryRow(ctx, `SELECT (SELECT min(seq) FROM audit.ledger WHERE batch_id = $1),
		(SELECT entries FROM audit.batches WHERE batch_id = $1), EXISTS (SELECT FROM audit.ledger_queue WHERE batch_id = $1)`, id,
	).Scan(&index, &raw, &queued); err != nil || index == nil && queued {
		return err
	}
	entries, err := ledger.ParseEntries(raw)
	if err != nil || index == nil || *index >= w.checkpoint.Size {
		return ErrMismatch
	}
	proven, err := postgres.ProveStatement(ctx, w.tx, *index, w.checkpoint)
	if err != nil {
		return err
	}
	if s, err := w.checkpoint.Includes(proven); err != nil || s.Batch == nil || !s.Batch.Holds(entries) {
		return ErrMismatch
	}
	w.entries, w.hashes, w.indexes = entries, entries.Hashes(), make(map[uuid.UUID]int64, len(entries))
	for i, entry := range entries {
		w.indexes[entry.EventID()] = int64(i)
	}
	return w.writeStatement(proven)
}

// writeStatement writes a statement, which the bundle's time stamp must then cover.
func (w *writer) writeStatement(proven *ledger.Proven) error {
	w.minTreeSize = max(w.minTreeSize, proven.Index+1)
	return w.write(line{Statement: proven})
}
