package postgres

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
)

// ErrStandbyBehind is for a check that found less on a standby than was published. On
// the primary that would be a loss, but a standby may only be waiting for it.
var ErrStandbyBehind = errors.New("this server is a standby that is behind: try again when it has caught up, or point --database-url at the primary")

// errStandby is for a job that would act on what it reads.
var errStandby = errors.New("this server is a standby: point --database-url at the primary")

// IsStandby reports whether the transaction runs on a standby, which may lack
// anything that was committed recently.
func IsStandby(ctx context.Context, tx pgx.Tx) (standby bool, err error) {
	err = tx.QueryRow(ctx, `SELECT pg_is_in_recovery()`).Scan(&standby)
	return standby, err
}

// requireReplayed returns ErrStandbyBehind on a standby that has yet to replay the
// batches of one of the ranges.
func requireReplayed(ctx context.Context, tx pgx.Tx, ranges []Range) error {
	standby, err := IsStandby(ctx, tx)
	if err != nil || !standby {
		return err
	}
	for _, r := range ranges {
		var replayed bool
		if err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.positions WHERE `+isLog+` AND next_offset >= $4)`,
			r.TopicID, r.Partition, r.Era, r.To).Scan(&replayed); err != nil {
			return err
		}
		if !replayed {
			return ErrStandbyBehind
		}
	}
	return nil
}
