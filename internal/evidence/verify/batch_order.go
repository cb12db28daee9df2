package verify

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/sink/follow"
)

// checkBatchOrder reports the batches that the feed and the followers would skip or repeat.
func (r *verification) checkBatchOrder(ctx context.Context, tx pgx.Tx) error {
	const most = 100
	if may, err := r.mayCheck(ctx, tx, "audit.batch_order", "place"); err != nil || !may {
		return err
	}
	ids, err := follow.Misplaced(ctx, tx, most)
	for _, id := range ids {
		r.report.Find(nil, "batch %d is not in audit.batch_order exactly once, so the feed skips or repeats its events. "+
			"Keep its first row, or give it one with the next place", id)
	}
	return err
}
