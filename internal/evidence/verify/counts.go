package verify

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/counts"
	"github.com/auditsink/auditsink/sink/postgres"
)

// checkTablesAndCounts is checkTables, and beside it a recount of the counts from which readers
// get histograms and rare events. Both read every event, so the recount has a connection of its own.
func (r *verification) checkTablesAndCounts(ctx context.Context, store *postgres.Store, tx pgx.Tx, snapshot string) error {
	if r.report.Problems > 0 {
		return nil // any fault in the ledger or the events would show again in each table
	}
	may, err := r.mayCheck(ctx, tx, "audit.counts", "kinds")
	if err != nil {
		return err
	}
	var wrong []time.Time
	jobs := []func(context.Context) error{func(context.Context) error { return r.checkTables(ctx, tx) }}
	if may {
		jobs = append(jobs, func(ctx context.Context) error {
			return inSnapshot(ctx, store, snapshot, "count the events again", func(tx pgx.Tx) (err error) {
				from, to := r.bounds()
				wrong, err = counts.Check(ctx, tx, from, to)
				return err
			})
		})
	}
	err = monitor.Together(ctx, jobs...)
	for _, month := range wrong {
		r.report.Find(nil, "audit.counts does not match the events of %s, so histograms and searches by kind may be wrong. "+
			"Delete the row of audit.counting, and an instance counts them again", month.Format("2006-01"))
	}
	return err
}
