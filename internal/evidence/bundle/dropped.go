package bundle

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// ByBatch is the order of a bundle's events.
func ByBatch(x, y *event.Event) int {
	return cmp.Or(cmp.Compare(x.BatchID, y.BatchID), x.EventTime.Compare(y.EventTime), slices.Compare(x.ID[:], y.ID[:]))
}

// Admit takes copies of events that retention has dropped, and sorts them by batch. It fails with
// ErrMismatch unless each is as the ledger has it, and applies the amendments that a copy lacks.
func Admit(ctx context.Context, tx pgx.Tx, copies []*event.Event) error {
	if len(copies) == 0 {
		return nil
	}
	slices.SortFunc(copies, ByBatch)
	note, err := postgres.LastCheckpoint(ctx, tx)
	if err != nil {
		return err
	}
	w := &writer{tx: tx, out: io.Discard}
	if w.checkpoint, err = parseCheckpoint(note); err != nil {
		return err
	}
	for _, e := range copies {
		sealed := false
		if ledger.HasValidSalts(e) {
			if _, sealed, err = w.locate(ctx, e); err != nil {
				return err
			}
		}
		if !sealed {
			return fmt.Errorf("event %s: %w", e.ID, ErrMismatch)
		}
	}
	return applyAmendments(ctx, tx, copies)
}

// applyAmendments brings copies in line with their amend statements, sealed or not.
func applyAmendments(ctx context.Context, tx pgx.Tx, copies []*event.Event) error {
	for page := range slices.Chunk(copies, 10*maxFetch) {
		ids := make([]string, len(page))
		for i, e := range page {
			ids[i] = e.ID.String()
		}
		amends := map[uuid.UUID]ledger.Amendments{}
		var text string
		rows, _ := tx.Query(ctx, `SELECT statement FROM (SELECT 0 AS queued, seq, statement FROM audit.ledger WHERE `+postgres.Amends+` = ANY ($1)
			UNION ALL SELECT 1, id, statement FROM audit.ledger_queue WHERE `+postgres.Amends+` = ANY ($1)) amends ORDER BY queued, seq`, ids)
		if _, err := pgx.ForEachRow(rows, []any{&text}, func() error {
			s, err := ledger.ParseStatement(text)
			if err == nil && s.Amend != nil {
				amends[s.Amend.Event] = amends[s.Amend.Event].With(s.Amend)
			}
			return err
		}); err != nil {
			return err
		}
		for _, e := range page {
			if !amends[e.ID].Authorise(e) {
				return fmt.Errorf("event %s: %w", e.ID, ErrMismatch)
			}
			if amends[e.ID].Erase(e); !amends[e.ID].Applied(e) {
				return fmt.Errorf("event %s lacks a correction, so %w", e.ID, ErrMismatch)
			}
		}
	}
	return nil
}

// proveDropped proves the dropped events of the batches up to one, so that all come in order of batch.
func (w *writer) proveDropped(ctx context.Context, throughBatch int64) error {
	for ; len(w.dropped) > 0 && w.dropped[0].BatchID <= throughBatch; w.dropped = w.dropped[1:] {
		if err := w.prove(ctx, w.dropped[0]); err != nil {
			return err
		}
	}
	return nil
}
