package status

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/witness"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/sink/postgres"
)

// maxSealDelay is how late the sealer may be before that is a problem.
const maxSealDelay = time.Minute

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
	var overdue int64
	err := store.View(ctx, "look at the ledger", func(tx pgx.Tx) error {
		note, err := postgres.LastCheckpoint(ctx, tx)
		if err != nil {
			return err
		}
		r.Ledger.Checkpoint, _ = ledger.Keys(nil).OpenCheckpoint(note)
		return tx.QueryRow(ctx, `SELECT count(*), count(*) FILTER (WHERE stored_at < now() - $1::interval)
			FROM audit.ledger_queue LEFT JOIN audit.batches USING (batch_id)`, maxSealDelay).Scan(&r.Ledger.Unsealed, &overdue)
	})
	if err == nil {
		r.checkSealing(time.Now(), heartbeat, overdue)
	}
	return err
}

// checkSealing reports a sealer that has stopped, or else the overdue statements
// that a running one leaves unsealed. A log that has never had a key has no sealer.
func (r *Report) checkSealing(now time.Time, heartbeat time.Duration, overdue int64) {
	switch c := r.Ledger.Checkpoint; {
	case c == nil:
	case now.Sub(c.Time) > heartbeat+maxSealDelay:
		r.problem("the newest checkpoint is %s old: see the instances' logs for the task seal", now.Sub(c.Time).Round(time.Second))
	case overdue > 0:
		r.problem("%d statements have stayed unsealed for over a minute: see `auditsink verify` and `auditsink ledger adopt`", overdue)
	}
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
