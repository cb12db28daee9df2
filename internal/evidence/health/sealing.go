package health

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// maxSealDelay is how late the sealer may be before that is a problem.
const maxSealDelay = time.Minute

// Queue is the statements that wait for the sealer.
type Queue struct{ Unsealed, Overdue int64 }

// ReadQueue counts the oldest statements of the queue, up to a limit. A limit of 0 means all.
func ReadQueue(ctx context.Context, tx pgx.Tx, limit int) (q Queue, err error) {
	err = tx.QueryRow(ctx, `SELECT count(*), count(*) FILTER (WHERE stored_at < now() - $1::interval)
		FROM (SELECT batch_id FROM audit.ledger_queue ORDER BY id LIMIT nullif($2, 0)) queued LEFT JOIN audit.batches USING (batch_id)`,
		maxSealDelay, limit).Scan(&q.Unsealed, &q.Overdue)
	return q, err
}

// Problem reports a sealer that has stopped, or else the overdue statements that a running one
// leaves unsealed. It is empty if there is neither. A log with no checkpoint has no sealer.
func (q Queue) Problem(newest *ledger.Checkpoint, now time.Time, heartbeat time.Duration) (problem string, stopped bool) {
	switch {
	case newest == nil:
	case now.Sub(newest.Time) > heartbeat+maxSealDelay:
		return fmt.Sprintf("the newest checkpoint is %s old: see the instances' logs for the task seal", now.Sub(newest.Time).Round(time.Second)), true
	case q.Overdue > 0:
		return fmt.Sprintf("%d statements have stayed unsealed for over a minute: see `auditsink verify` and `auditsink ledger adopt`", q.Overdue), false
	}
	return "", false
}

// maxUnsealed bounds the count of the queue, which grows without end in a log that has no key.
const maxUnsealed = 10_000

// readSigning returns the newest checkpoint, or nil. It makes the sealer's own checks that need no
// Kafka, so an edited ledger shows at once, and not only when the checkpoint has grown old.
func (r *reader) readSigning(ctx context.Context) (*ledger.Checkpoint, error) {
	note, err := postgres.LastCheckpoint(ctx, r.tx)
	if err != nil {
		return nil, err
	}
	queue, err := ReadQueue(ctx, r.tx, maxUnsealed)
	if err != nil {
		return nil, err
	}
	newest, untrusted := r.keys.OpenCheckpoint(note)
	covered, err := r.covers(ctx, newest)
	if err != nil {
		return nil, err
	}
	r.Unsealed, r.Signing.Configured = queue.Unsealed, note != "" || r.settings.Ledger.SigningKeyFile != ""
	if newest != nil {
		r.Signing.Last = &Mark{newest.Size, newest.Time, untrusted == nil}
	}
	switch problem, stopped := queue.Problem(newest, r.now, r.settings.Ledger.Heartbeat); {
	case !covered, note != "" && newest == nil:
		r.Halt(Sealing, "the ledger does not match its newest checkpoint: run `auditsink verify`")
	case newest != nil && untrusted != nil && len(r.keys) > 0:
		r.Halt(Sealing, "none of this server's keys has signed the newest checkpoint: if the key was changed, see --trusted-keys; otherwise run `auditsink verify`")
	case newest == nil && r.Signing.Configured && queue.Overdue > 0:
		r.Halt(Sealing, "no checkpoint has been signed, although there is a key: see the instances' logs for the task seal")
	case stopped:
		r.Halt(Sealing, problem)
	case problem != "":
		r.report(problem)
	}
	return newest, nil
}

// covers reports whether a checkpoint has just the size and the root of the stored ledger. Without
// a checkpoint, the ledger must be empty.
func (r *reader) covers(ctx context.Context, c *ledger.Checkpoint) (bool, error) {
	var size int64
	if err := r.tx.QueryRow(ctx, `SELECT coalesce(max(seq) + 1, 0) FROM audit.ledger`).Scan(&size); err != nil || c == nil || c.Size != size {
		return c == nil && size == 0, err
	}
	tree, err := ledger.LoadTree(size, postgres.LedgerHashes(ctx, r.tx))
	if errors.Is(err, postgres.ErrLedgerDamaged) {
		return false, nil
	}
	return err == nil && tree.Root() == c.Root, err
}
