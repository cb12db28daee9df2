package postgres

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
)

// commitDurably turns synchronous_commit on for a transaction, and keeps a stricter value.
const commitDurably = `SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'`

// inTransaction runs fn and commits durably. After an error from the commit,
// the transaction may or may not have been applied.
func (s *Store) inTransaction(ctx context.Context, fn func(pgx.Tx) error) error {
	err := s.pool.transact(ctx, readCommitted, `SET LOCAL application_name = 'auditsink writing'; SET LOCAL lock_timeout = '2s'; `+
		idleFor(s.pool.idleTimeout)+commitDurably, fn)
	if code(err) == codeLockNotAvailable {
		err = errors.Join(err, s.terminateStalledWriters(ctx))
	}
	return err
}

// terminateStalledWriters ends the transactions of instances that froze or were cut off
// in the middle of a COPY. No time-out of Postgres reaches those, and their
// locks would keep a partition's next owner out.
func (s *Store) terminateStalledWriters(ctx context.Context) error {
	_, err := s.pool.Exec(ctx, `
		SELECT pg_terminate_backend(pid) FROM pg_stat_activity
		WHERE datname = current_database() AND usename = session_user
		  AND application_name = 'auditsink writing' AND wait_event = 'ClientRead'
		  AND query_start < clock_timestamp() - $1::interval`, s.pool.idleTimeout)
	return err
}

// send runs the statements as one durable transaction.
func (s *Store) send(ctx context.Context, batch *pgx.Batch) error {
	return s.inTransaction(ctx, func(tx pgx.Tx) error { return tx.SendBatch(ctx, batch).Close() })
}
