package verify

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	// pageSize is how many checkpoints, or batches, are taken at once.
	pageSize = 2000
	// chunkEvents is about how many events a reader takes at once.
	chunkEvents = 10_000
)

// statementRow is a row of audit.ledger or of audit.ledger_queue.
type statementRow struct {
	Seq       int64
	BatchID   *int64
	Text      string
	Signature []byte
	Hashes    []byte
}

// walker goes through the statements in order, and rebuilds their tree.
type walker struct {
	*verification
	tx          pgx.Tx
	tree        ledger.Tree
	checkpoints pendingCheckpoints
	// statements counts those seen so far. For a queued one, that is the index it is likely to get.
	statements int64

	chunk       []statedBatch
	chunkEvents int64
}

func (r *verification) walk(ctx context.Context, tx pgx.Tx) error {
	w := &walker{verification: r, tx: tx}
	var total int64
	var signed bool
	if err := tx.QueryRow(ctx, `SELECT (SELECT coalesce(max(seq) + 1, 0) FROM audit.ledger) + (SELECT count(*) FROM audit.ledger_queue),
		EXISTS (SELECT FROM audit.ledger) OR EXISTS (SELECT FROM audit.checkpoints) OR EXISTS (SELECT FROM audit.ledger_queue WHERE signature IS NOT NULL)`,
	).Scan(&total, &signed); err != nil {
		return err
	}
	if !signed && len(r.Saved)+len(r.Published) == 0 {
		return ErrNothingSigned
	}
	r.Meter.Step("Checking batches", total)

	if err := w.startCheckpoints(ctx); err != nil {
		return err
	}
	if err := w.each(ctx, sealedRows, w.checkSealed); err != nil {
		return err
	}
	if err := w.finishCheckpoints(ctx); err != nil {
		return err
	}
	r.sealedSize = w.tree.Size()
	if err := w.each(ctx, queuedRows, w.checkQueued); err != nil {
		return err
	}
	r.reportChanges()
	return w.flush(ctx)
}

const (
	sealedRows = `SELECT coalesce(seq, -1), batch_id, coalesce(statement, ''), signature, hashes FROM audit.ledger ORDER BY seq`
	queuedRows = `SELECT coalesce(id, -1), batch_id, coalesce(statement, ''), signature, NULL::bytea FROM audit.ledger_queue ORDER BY id`
)

func (w *walker) each(ctx context.Context, query string, fn func(context.Context, statementRow) error) error {
	return postgres.EachRow(ctx, w.tx, query, nil, pgx.RowToStructByPos[statementRow], func(r statementRow) error { return fn(ctx, r) })
}

func (w *walker) checkSealed(ctx context.Context, r statementRow) error {
	if err := w.compareCheckpoints(ctx); err != nil {
		return err
	}
	// Once the tree differs, every later row does; one finding is enough.
	index := w.tree.Size()
	if hashes := w.tree.AppendStatement(r.Text); !w.checkpoints.diverged && (r.Seq != index || !bytes.Equal(hashes, r.Hashes)) {
		w.checkpoints.diverged = true
		w.report.Find(nil, "the ledger's statement %d was changed, moved or removed", index)
	}
	if f := w.follower; f != nil {
		if w.tree.Size() == f.Size {
			f.Root = w.tree.Root()
		}
		if r.BatchID == nil {
			f.Change(index, r.Text)
		}
	}
	return w.applyStatement(ctx, r, true, true)
}

func (w *walker) checkQueued(ctx context.Context, r statementRow) error {
	signed, err := w.checkSignature(ctx, r)
	if err != nil {
		return err
	}
	return w.applyStatement(ctx, r, false, signed)
}

// checkSignature verifies the writer's signature on a statement. That is needed only
// where no verified checkpoint covers the statement.
func (w *walker) checkSignature(ctx context.Context, r statementRow) (signed bool, err error) {
	if w.beforeKeys || w.Keys.SignedStatement(r.Text, r.Signature) {
		return true, nil
	}
	if r.BatchID == nil {
		w.report.Find(nil, "a statement is not signed by any of the given keys: %.200s", r.Text)
		return false, nil
	}
	events, err := eventsOfBatch(ctx, w.tx, *r.BatchID)
	w.report.Find(events, "batch %d is not signed by any of the given keys: it was forged or rewritten, or stored by an instance with another key or none", *r.BatchID)
	return false, err
}

// applyStatement parses a statement. It hands a batch to the readers, and marks any
// other statement as confirmed. One that is not signed is no accepted order.
func (w *walker) applyStatement(ctx context.Context, r statementRow, sealed, signed bool) error {
	w.Meter.Add(1)
	index := w.statements
	w.statements++
	s, err := ledger.ParseStatement(r.Text)
	if errors.Is(err, ledger.ErrNewerFormat) && w.Keys.SignedStatement(r.Text, r.Signature) {
		return fmt.Errorf("read statement %d: %w", r.Seq, err)
	}
	if err != nil || !w.sameLedger(s.Ledger) || (s.Batch == nil) != (r.BatchID == nil) || s.Batch != nil && s.Batch.ID != *r.BatchID {
		w.report.Find(nil, "a statement is malformed, filed under another batch, or from another ledger: %.200s", r.Text)
		return nil
	}
	if s.Batch == nil {
		delete(w.changes.unconfirmed, tlog.RecordHash([]byte(r.Text)))
		if signed {
			w.orders.Statement(index, s)
		}
		return nil
	}
	w.chunk, w.chunkEvents = append(w.chunk, statedBatch{s.Batch, index, sealed}), w.chunkEvents+s.Batch.Events
	if w.chunkEvents < chunkEvents && len(w.chunk) < pageSize {
		return nil
	}
	return w.flush(ctx)
}

// sameLedger reports whether id is this ledger's, which is the first id that it was
// called with.
func (w *walker) sameLedger(id uuid.UUID) bool {
	if w.ledgerID == uuid.Nil {
		w.ledgerID = id
	}
	return w.ledgerID == id
}

// flush sends the batches collected so far to a reader.
func (w *walker) flush(ctx context.Context) error {
	select {
	case w.chunks <- w.chunk:
	case <-ctx.Done():
		return ctx.Err()
	}
	w.chunk, w.chunkEvents = nil, 0
	return nil
}
