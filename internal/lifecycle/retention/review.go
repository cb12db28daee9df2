package retention

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/model/hold"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/sink/postgres"
)

// review reads the ledger up to now, and returns all holds, released ones too. It fails while the
// database may lack one.
func (r *Runner) review(ctx context.Context) (holds hold.List, err error) {
	snapshot, err := position.Take(ctx, kadm.NewClient(r.kafka), r.db, r.settings.Kafka.Group, r.settings.Topics.Inputs())
	if err != nil {
		return nil, fmt.Errorf("see whether Postgres needs a refill: %w", err)
	}
	if len(snapshot.Behind()) > 0 {
		return nil, errors.New("nothing is removed while Postgres is behind the group, as it may lack a hold: let `auditsink run` refill it")
	}
	if err := r.ledger.refresh(ctx, r.db); err != nil {
		return nil, err
	}
	if err := r.db.View(ctx, "read the holds", func(tx pgx.Tx) error {
		if r.operators, err = r.db.Operators(ctx, tx); err != nil {
			return err
		}
		holds, err = postgres.CompleteHolds(ctx, tx, &hold.Sources{Sealed: r.ledger.statements, Operators: r.operators})
		return err
	}); err != nil || len(holds) == 0 {
		return nil, err
	}
	// The lookup tables could lack an alias just for the moment.
	catalog, err := enums.Load(r.settings.Ingest.Catalogs...)
	if err != nil {
		return nil, err
	}
	holds.Widen(protect.VocabularyOf(catalog))
	return holds, nil
}

// reviewToRemove is review for a step that removes something, which the policy must allow.
func (r *Runner) reviewToRemove(ctx context.Context) (hold.List, error) {
	holds, err := r.review(ctx)
	if err != nil {
		return nil, err
	}
	return holds, r.checkSignedPolicy()
}

// reviewAgain is the review between a month's checks and its drop. The checks can take hours, in
// which a hold may have come, or a failover may have lost one. Then it sets the month's Kept.
func (r *Runner) reviewAgain(ctx context.Context, checked *monthCheck, checkPolicy func() error) (hold.List, error) {
	holds, err := r.review(ctx)
	if err != nil {
		return nil, err
	}
	if m := checked.month; describe(m.holdsOn(holds)) != describe(checked.holds) {
		m.Kept = holdsChanged
	}
	return holds, checkPolicy()
}
