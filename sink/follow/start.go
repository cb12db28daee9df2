package follow

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

// StartAt makes a follower that has no place yet leave out the batches that were stored more than so
// long ago, by the database's clock. It does nothing to one that has a place.
func StartAt(ctx context.Context, tx pgx.Tx, name string, ago time.Duration) error {
	var start time.Time
	if err := tx.QueryRow(ctx, `SELECT now() - $1::interval`, ago).Scan(&start); err != nil {
		return err
	}
	last, err := Last(ctx, tx)
	for err == nil && last.StoredAt.After(start) {
		last, err = UpTo(ctx, tx, last.Place-1)
	}
	if err == nil {
		// A conflict alone would wait for the step that another instance is taking.
		_, err = tx.Exec(ctx, `INSERT INTO audit.followers SELECT $1::text, $2::bigint
			WHERE NOT EXISTS (SELECT FROM audit.followers WHERE name = $1) ON CONFLICT DO NOTHING`, name, last.Place)
	}
	return err
}
