package bundle

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// checkAmendedEventsAreMarked fails if a matching event has an amend statement, but is
// marked neither corrected nor voided. It is one query for all events, so that only
// marked events need a look-up of their own.
func checkAmendedEventsAreMarked(ctx context.Context, tx pgx.Tx, where *filter.Where) error {
	var id string
	err := tx.QueryRow(ctx, `SELECT event_id::text FROM audit.events WHERE (`+where.SQL()+`) AND NOT corrected AND NOT voided
		AND EXISTS (SELECT FROM audit.ledger WHERE `+postgres.Amends+` = event_id::text) LIMIT 1`, where.Args...).Scan(&id)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil
	} else if err != nil {
		return err
	}
	return fmt.Errorf("event %s: %w", id, ErrMismatch)
}

// proveAmendments writes the amend statements of a corrected or voided event. If one
// is not sealed yet, it counts the event as unsealed instead.
func (w *writer) proveAmendments(ctx context.Context, e *event.Event) (sealed bool, err error) {
	rows, _ := w.tx.Query(ctx, `SELECT seq FROM audit.ledger WHERE `+postgres.Amends+` = $1
		UNION ALL SELECT -1 FROM audit.ledger_queue WHERE `+postgres.Amends+` = $1 ORDER BY 1`, e.EventID)
	indexes, err := pgx.CollectRows(rows, pgx.RowTo[int64])
	if err != nil {
		return false, err
	}
	if len(indexes) > 0 && indexes[0] < 0 {
		w.Unsealed++
		return false, nil
	}
	var amendments ledger.Amendments
	for _, index := range indexes {
		proven, err := postgres.ProveStatement(ctx, w.tx, index, w.checkpoint)
		if err != nil {
			return false, err
		}
		if s, err := w.checkpoint.Includes(proven); err == nil && s.Amend != nil {
			amendments = amendments.With(s.Amend)
			w.orders = append(w.orders, s.Amend.By)
		}
		if err := w.writeStatement(proven); err != nil {
			return false, err
		}
	}
	if !amendments.Authorise(e) || !amendments.Applied(e) {
		return false, fmt.Errorf("event %s: %w", e.ID, ErrMismatch)
	}
	return true, nil
}

// writeOrders writes the order statements of the bundle's amendments and own events. They come
// after the last event, as earlier versions forget the present batch at such a statement.
func (w *writer) writeOrders(ctx context.Context) error {
	indexes, err := postgres.OrderIndexes(ctx, w.tx, w.orders, w.checkpoint.Size)
	if err != nil {
		return err
	}
	for _, index := range indexes {
		proven, err := postgres.ProveStatement(ctx, w.tx, index, w.checkpoint)
		if err != nil {
			return err
		}
		s, err := w.checkpoint.Includes(proven)
		if err != nil {
			return fmt.Errorf("the order in statement %d: %w", index, ErrMismatch)
		}
		if w.scoped && s.Order != nil && len(s.Order.Signatures) == 0 {
			if summary, err := s.Order.Open(); err != nil || !w.recorded[summary.Event] {
				continue
			}
		}
		if err := w.writeStatement(proven); err != nil {
			return err
		}
	}
	return nil
}
