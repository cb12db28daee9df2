package report

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/sink/postgres"
)

// basis is what the ledger said in the report's snapshot.
type basis struct {
	at time.Time
	// note is the newest checkpoint's text. checkpoint is nil if there is none, or if it is malformed.
	note       string
	checkpoint *ledger.Checkpoint
	// dropped is nil unless retention has dropped some of the period.
	dropped *query.Dropped
}

func readBasis(ctx context.Context, snapshot *query.Snapshot, period filter.Range) (b basis, err error) {
	if b.note, err = postgres.LastCheckpoint(ctx, snapshot.Tx); err != nil {
		return b, err
	}
	b.checkpoint, _ = ledger.Keys(nil).OpenCheckpoint(b.note) // whoever verifies the report checks the signature
	if b.dropped, err = snapshot.Dropped(ctx, period); err != nil {
		return b, err
	}
	err = snapshot.Tx.QueryRow(ctx, `SELECT now()`).Scan(&b.at)
	return b, err
}

// countUnsealed returns how many of the items the checkpoint does not cover as they are now.
func (b *basis) countUnsealed(ctx context.Context, tx pgx.Tx, items []item) (n int, err error) {
	if b.checkpoint == nil || len(items) == 0 {
		return len(items), nil
	}
	var batches, sealed []int64
	var amended, waiting []string
	for _, it := range items {
		if batches = append(batches, it.BatchID); it.Corrected || it.Voided {
			amended = append(amended, it.ID.String())
		}
	}
	err = tx.QueryRow(ctx, `SELECT ARRAY(SELECT batch_id FROM audit.ledger WHERE batch_id = ANY ($1) AND seq + 0 < $2),
		ARRAY(SELECT event FROM unnest($3::text[]) amended (event) WHERE EXISTS (SELECT FROM audit.ledger_queue WHERE `+postgres.Amends+` = amended.event))`,
		slices.Compact(batches), b.checkpoint.Size, amended).Scan(&sealed, &waiting)
	for _, it := range items {
		if !slices.Contains(sealed, it.BatchID) || len(waiting) > 0 && slices.Contains(waiting, it.ID.String()) {
			n++
		}
	}
	return n, err
}
