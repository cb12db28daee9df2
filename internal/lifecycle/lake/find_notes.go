package lake

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// Notes returns sentences about what the lake lacks of a selection's range.
func (h *History) Notes(ctx context.Context, s *filter.Selection) (notes []string, err error) {
	at, err := PositionOf(h.table)
	if err != nil {
		return nil, err
	}
	var sealed, queued int64
	var since *time.Time
	var drops []string
	if err := h.lake.db.View(ctx, "compare the lake with the ledger", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT (SELECT coalesce(max(seq) + 1, 0) FROM audit.ledger), (SELECT count(*) FROM audit.ledger_queue),
			(SELECT stored_at FROM audit.batches WHERE batch_id = coalesce(
				(SELECT batch_id FROM audit.ledger WHERE seq >= $1 AND batch_id IS NOT NULL ORDER BY seq LIMIT 1),
				(SELECT min(batch_id) FROM audit.ledger_queue))),
			ARRAY(SELECT statement FROM audit.ledger WHERE batch_id IS NULL AND seq < $1 AND strpos(statement, '"lakeDrop":') > 0)`, at.Size).
			Scan(&sealed, &queued, &since, &drops)
	}); err != nil {
		return nil, err
	}
	switch lacking := sealed + queued - at.Size; {
	case sealed < at.Size:
		notes = append(notes, fmt.Sprintf("The lake has %d statements of the ledger, and Postgres only %d, as after a restore. Events that were stored since may be missing.", at.Size, sealed))
	case since != nil:
		notes = append(notes, fmt.Sprintf("The lake is behind Postgres: it lacks the events stored since %s. `auditsink lake sync` adds those that are sealed.", since.UTC().Format(time.RFC3339)))
	case lacking > 0:
		notes = append(notes, fmt.Sprintf("The lake is behind Postgres by %d of the ledger's statements, none of which adds events.", lacking))
	}
	var before time.Time
	during := s.Range()
	for _, text := range drops {
		statement, _ := ledger.ParseStatement(text) // `verify` reports a malformed one
		if d := statement.LakeDrop; d != nil && d.To.After(before) && (during.From.IsZero() || d.To.After(during.From.Time)) && (during.To.IsZero() || d.From.Before(during.To.Time)) {
			before = d.To
		}
	}
	if !before.IsZero() {
		notes = append(notes, "This reaches back past what the lake holds: its retention has dropped events from before "+before.UTC().Format(time.DateOnly)+".")
	}
	if at.Unarchived > 0 {
		notes = append(notes, fmt.Sprintf("The lake never had %d events that retention had dropped unarchived.", at.Unarchived))
	}
	return notes, nil
}
