package bundle

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/witness"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/postgres"
)

// ErrUnsealed means that a bundle would lack events that were stored before it was asked for.
var ErrUnsealed = errors.New("some matching events, or their amendments, are not sealed yet: try again, see that `auditsink run` is up with its key, or narrow the search")

// AwaitStored waits a few seconds for the sealer and the witnesses to reach what is stored now. It
// returns the batches that were unsealed at its start, or ErrNoCheckpoint.
func AwaitStored(ctx context.Context, store *postgres.Store) (due []int64, err error) {
	if err := store.View(ctx, "look at the ledger", func(tx pgx.Tx) error {
		note, err := postgres.LastCheckpoint(ctx, tx)
		if err == nil {
			_, err = parseCheckpoint(note)
		}
		if err != nil {
			return err
		}
		return tx.QueryRow(ctx, `SELECT ARRAY(SELECT batch_id FROM audit.ledger_queue WHERE batch_id IS NOT NULL)`).Scan(&due)
	}); err != nil {
		return nil, err
	}
	return due, awaitWitnessed(ctx, store)
}

func awaitWitnessed(ctx context.Context, store *postgres.Store) error {
	if err := AwaitSeal(ctx, store); err != nil {
		return err
	}
	_, err := witness.Await(ctx, store)
	return err
}

// CountLate returns how many matching events Write will leave out because their batches came after the
// due ones. It returns ErrUnsealed if Write would leave out any other.
func CountLate(ctx context.Context, tx pgx.Tx, where *filter.Where, due []int64) (late int64, err error) {
	var batches []int64
	var amending, overdue bool
	// A batch that is sealed counts as sealed, whatever copy of its statement is in the queue.
	if err := tx.QueryRow(ctx, `SELECT ARRAY(SELECT batch_id FROM audit.ledger_queue q WHERE batch_id IS NOT NULL
			AND NOT EXISTS (SELECT FROM audit.ledger WHERE batch_id = q.batch_id)),
		EXISTS (SELECT FROM audit.ledger_queue WHERE `+postgres.Amends+` IS NOT NULL)`).Scan(&batches, &amending); err != nil {
		return 0, err
	}
	matching := ` FROM audit.events WHERE ` + where.SQL()
	if amending {
		err = tx.QueryRow(ctx, `SELECT EXISTS (SELECT`+matching+` AND (corrected OR voided)
			AND EXISTS (SELECT FROM audit.ledger_queue WHERE `+postgres.Amends+` = event_id::text))`, where.Args...).Scan(&overdue)
	}
	if err == nil && !overdue && len(batches) > 0 {
		sql := `SELECT count(*), coalesce(bool_or(batch_id = ANY (` + where.Arg(due) + `)), false)` + matching + ` AND batch_id = ANY (` + where.Arg(batches) + `)`
		err = tx.QueryRow(ctx, sql, where.Args...).Scan(&late, &overdue)
	}
	if err == nil && overdue {
		err = ErrUnsealed
	}
	return late, err
}
