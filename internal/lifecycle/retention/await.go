package retention

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/sink/postgres"
)

// sealWait is how long an order is given to go through Kafka and the sealer.
const sealWait = 10 * time.Second

// Unsealed gives the running instances a moment to seal the order of an own event, and reports
// whether the ledger still lacks it. It does not wait if no checkpoint was signed for two heartbeats,
// and reports false for a log that has none at all.
func Unsealed(ctx context.Context, db *postgres.Store, eventID string, heartbeat time.Duration) (bool, error) {
	var signedAt *time.Time
	if err := db.View(ctx, "look for a sealer", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT (SELECT signed_at FROM audit.checkpoints ORDER BY checkpoint_id DESC LIMIT 1)`).Scan(&signedAt)
	}); err != nil || signedAt == nil {
		return false, err
	}
	if time.Since(*signedAt) > 2*heartbeat {
		return true, nil
	}
	sealed, err := awaitSealed(ctx, db, eventID)
	return !sealed, err
}

func awaitSealed(ctx context.Context, db *postgres.Store, eventID string) (sealed bool, err error) {
	for deadline := time.Now().Add(sealWait); ; {
		err = db.View(ctx, "wait for the ledger", func(tx pgx.Tx) error {
			return tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.ledger
				WHERE seq > (SELECT max(seq) - 10000 FROM audit.ledger) AND batch_id IS NULL AND strpos(statement, $1) > 0)`, eventID).Scan(&sealed)
		})
		if err != nil || sealed || time.Now().After(deadline) {
			return sealed, err
		}
		select {
		case <-ctx.Done():
			return false, ctx.Err()
		case <-time.After(100 * time.Millisecond):
		}
	}
}
