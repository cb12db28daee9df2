package postgres

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// begin overrides whatever the server or the role defaults to, for this
// transaction alone. A stricter synchronous_commit is kept.
const begin = `BEGIN ISOLATION LEVEL READ COMMITTED;
SET LOCAL application_name = 'auditsink writing';
SET LOCAL lock_timeout = '2s';
SET LOCAL jit = off;
SET LOCAL idle_in_transaction_session_timeout = %d;
SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'`

// inTransaction runs fn and commits durably. After an error from the commit,
// the transaction may or may not have been applied.
func (s *Store) inTransaction(ctx context.Context, fn func(pgx.Tx) error) error {
	options := pgx.TxOptions{BeginQuery: fmt.Sprintf(begin, s.idleTimeout.Milliseconds())}
	err := pgx.BeginTxFunc(ctx, s.pool, options, fn)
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
		  AND query_start < clock_timestamp() - $1::interval`, s.idleTimeout)
	return err
}

// send runs the statements as one durable transaction.
func (s *Store) send(ctx context.Context, batch *pgx.Batch) error {
	return s.inTransaction(ctx, func(tx pgx.Tx) error { return tx.SendBatch(ctx, batch).Close() })
}

// newLookUp starts a batch of queries on audit.events, for the pool. Its many
// partitions make a few probes look costly, and Postgres would spend a third
// of a second compiling them. The setting ends with the batch.
func newLookUp() *pgx.Batch {
	batch := new(pgx.Batch)
	batch.Queue(`SELECT set_config('jit', 'off', true)`)
	return batch
}
