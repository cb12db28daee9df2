package verify

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/sink/counts"
)

// checkCounts compares with the events the counts from which readers get histograms and rare events.
func (r *verification) checkCounts(ctx context.Context, tx pgx.Tx) error {
	if may, err := r.mayCheck(ctx, tx, "audit.counts", "kinds"); err != nil || !may {
		return err
	}
	from, to := r.bounds()
	wrong, err := counts.Check(ctx, tx, from, to)
	for _, month := range wrong {
		r.report.Find(nil, "audit.counts does not match the events of %s, so histograms and searches by kind may be wrong. "+
			"After DELETE FROM audit.counting, an instance counts them again", month.Format("2006-01"))
	}
	return err
}
