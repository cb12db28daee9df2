package query

import (
	"context"
	"errors"
	"io"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/bundle"
	"github.com/auditsink/auditsink/sink/postgres"
)

// ErrNoMatch is returned in place of a bundle with no event, which would verify and prove nothing.
var ErrNoMatch = errors.New("no event matches")

// Evidence writes the bundle of all matching events that are stored now, and waits a few seconds for
// those to be sealed. If one is not, it writes nothing and returns bundle.ErrUnsealed. Matches that
// arrive during the wait and are not sealed yet are left out: before it writes, it calls leftOut with
// their number. After any error, what was written lacks the bundle's last line.
func (r Reader) Evidence(ctx context.Context, s *Search, leftOut func(int64), out io.Writer) (counts bundle.Counts, err error) {
	if err := r.Resolve(ctx, s, ""); err != nil {
		return counts, err
	}
	due, err := bundle.AwaitStored(ctx, r.Store)
	if err != nil {
		return counts, err
	}
	err = r.view(ctx, "prove", func(tx pgx.Tx) error {
		newest, err := postgres.LastCheckpoint(ctx, tx)
		if err != nil {
			return err
		}
		if _, untrusted := r.LedgerKeys.OpenCheckpoint(newest); len(r.LedgerKeys) > 0 && untrusted != nil {
			return bundle.ErrMismatch
		}
		among, err := s.candidates(ctx, tx)
		if err != nil {
			return err
		}
		late, err := bundle.CountLate(ctx, tx, among.narrow(s.where()), due)
		if err != nil {
			return err
		}
		leftOut(late)
		counts, err = r.writeBundle(ctx, tx, among.narrow(s.where()), out)
		return err
	})
	if err == nil && counts.Proven == 0 {
		err = ErrNoMatch
	}
	return counts, err
}
