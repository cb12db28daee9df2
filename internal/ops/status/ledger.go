package status

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/health"
	"github.com/auditsink/auditsink/internal/evidence/witness"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Ledger is how far sealing has got according to the database. No signature is
// checked.
type Ledger struct {
	// Checkpoint is the newest, and nil for a log that has never had a key.
	Checkpoint *ledger.Checkpoint `json:"checkpoint"`
	Unsealed   int64              `json:"unsealedStatements"`
}

func (l Ledger) String() string {
	if l.Checkpoint == nil {
		return fmt.Sprintf("no checkpoint; unsealed statements: %d", l.Unsealed)
	}
	return fmt.Sprintf("%s; unsealed statements: %d", l.Checkpoint, l.Unsealed)
}

func (r *Report) readLedger(ctx context.Context, store *postgres.Store, heartbeat time.Duration) error {
	return store.View(ctx, "look at the ledger", func(tx pgx.Tx) error {
		note, err := postgres.LastCheckpoint(ctx, tx)
		if err != nil {
			return err
		}
		queue, err := health.ReadQueue(ctx, tx, 0)
		if err != nil {
			return err
		}
		r.Ledger.Checkpoint, _ = ledger.Keys(nil).OpenCheckpoint(note)
		r.Ledger.Unsealed = queue.Unsealed
		if problem, _ := queue.Problem(r.Ledger.Checkpoint, time.Now(), heartbeat); problem != "" {
			r.problem("%s", problem)
		}
		return nil
	})
}

// readWitnesses says how far each of --witnesses has got. It asks none of them.
func (r *Report) readWitnesses(ctx context.Context, s *config.Settings, store *postgres.Store) error {
	witnesses, err := witness.Configured(s)
	if len(witnesses) == 0 || r.Ledger.Checkpoint == nil {
		return err
	}
	return store.View(ctx, "look at the cosignatures", func(tx pgx.Tx) error {
		for _, w := range witnesses {
			state, err := w.ReadState(ctx, tx, r.Ledger.Checkpoint.Origin())
			if err != nil {
				return err
			}
			r.Witnesses = append(r.Witnesses, state)
			if problem := state.Problem(); state.Forked {
				r.problem("FORK: witness %s: %s: run `auditsink verify --trust FILE`", state.Name, terminal.Printable(problem.Error()))
			} else if problem != nil {
				r.problem("witness %s: %s", state.Name, terminal.Printable(problem.Error()))
			}
		}
		return nil
	})
}
