package notify

import (
	"context"
	"errors"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/sink/follow"
)

// taskName names a receiver's job in the log and the metrics, and its place in audit.followers.
func taskName(receiver string) string { return "webhook " + receiver }

// register gives a new receiver its lease and its place. It is owed the alerts that were stored since this
// process started, so none is lost to a race with the rules, and history is not sent. Each round asks
// again, since a restore can take the place away.
func (s *sender) register(ctx context.Context) error {
	return s.store.Update(ctx, "add a receiver of webhooks", func(tx pgx.Tx) error {
		if known, err := isRegistered(ctx, tx, s.Name); err != nil || known {
			return err
		}
		if err := follow.StartAt(ctx, tx, taskName(s.Name), time.Since(s.started)); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `INSERT INTO audit.receivers (name) VALUES ($1) ON CONFLICT DO NOTHING`, s.Name)
		return err
	})
}

func isRegistered(ctx context.Context, tx pgx.Tx, name string) (known bool, err error) {
	err = tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.receivers WHERE name = $1) AND EXISTS (SELECT FROM audit.followers WHERE name = $2)`,
		name, taskName(name)).Scan(&known)
	return known, err
}

// enqueue adds the alerts of some batches to the receiver's queue, in the transaction that moves its place.
func (s *sender) enqueue(ctx context.Context, tx pgx.Tx, _ int64, batches []follow.Batch) error {
	// Without statistics the planner may prefer to scan a whole partition.
	if _, err := tx.Exec(ctx, `SET LOCAL enable_seqscan = off`); err != nil {
		return err
	}
	_, err := tx.Exec(ctx, `INSERT INTO audit.deliveries (receiver, alert_id, fired_at)
		SELECT $1, event_id, event_time FROM audit.events WHERE batch_id = ANY ($2) AND target_id = $3 AND action = $4
		ON CONFLICT DO NOTHING`, s.Name, follow.IDs(batches), alert.TargetID, alert.FiredAction)
	return err
}

// delivery is an alert whose turn it is, with the state of its receiver's lease.
type delivery struct {
	ID       uuid.UUID
	FiredAt  time.Time
	Attempts int
	Failures int
	Turn     int64
}

// next returns nil if no alert is due, or the lease is taken. First tries go before repeated ones.
func (s *sender) next(ctx context.Context) (d *delivery, err error) {
	err = s.store.View(ctx, "look for an alert to send", func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, `SELECT alert_id, fired_at, attempts, failures, turn FROM audit.receivers, LATERAL (
				SELECT * FROM audit.deliveries WHERE receiver = name AND due_at <= now()
				ORDER BY attempts > 0, due_at, fired_at, alert_id LIMIT 1) due
			WHERE name = $1 AND free_at <= now()`, s.Name)
		if d, err = pgx.CollectOneRow(rows, pgx.RowToAddrOfStructByPos[delivery]); errors.Is(err, pgx.ErrNoRows) {
			return nil
		}
		return err
	})
	return d, err
}

// record stores how a try ended, in the transaction that gives the lease back.
func (s *sender) record(ctx context.Context, tx pgx.Tx, d *delivery, failure error) error {
	var batch pgx.Batch
	if failure == nil {
		batch.Queue(`DELETE FROM audit.deliveries WHERE receiver = $1 AND alert_id = $2`, s.Name, d.ID)
		batch.Queue(`UPDATE audit.receivers SET failures = 0 WHERE name = $1 AND failures > 0`, s.Name)
		return tx.SendBatch(ctx, &batch).Close()
	}
	alertWait, receiverWait := backoff(failure, d.Attempts, d.Failures)
	batch.Queue(`UPDATE audit.deliveries SET attempts = attempts + 1, due_at = now() + $3::interval, failure = $4
		WHERE receiver = $1 AND alert_id = $2`, s.Name, d.ID, alertWait, failure.Error())
	if receiverWait > 0 {
		batch.Queue(`UPDATE audit.receivers SET failures = failures + 1, free_at = now() + $2::interval WHERE name = $1`, s.Name, receiverWait)
	}
	return tx.SendBatch(ctx, &batch).Close()
}
