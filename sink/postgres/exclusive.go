package postgres

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

// Exclusive runs fn unless another process is in the job of that name, and
// reports whether it did. The lock lives in a transaction that stays idle, which
// a pooler allows. It ends after limit, or with its connection, and fn is not
// told. So the lock only avoids double work, and a job must be correct without it.
//
// It refuses a standby, where a job would change files and topics by an outdated state.
func (s *Store) Exclusive(ctx context.Context, job string, limit time.Duration, fn func() error) (ran bool, err error) {
	tx, err := s.pool.begin(ctx, readCommitted, idleFor(limit))
	if err != nil {
		return false, s.fail("lock "+job, err)
	}
	defer func() { _ = tx.Rollback(ctx) }() // a failure closes the connection, which unlocks too
	// The simple protocol leaves no portal open, whose snapshot would hold vacuum back.
	var standby bool
	err = tx.QueryRow(ctx, `SELECT pg_try_advisory_xact_lock(hashtext($1)), pg_is_in_recovery()`, pgx.QueryExecModeSimpleProtocol, job).Scan(&ran, &standby)
	if standby {
		err = errStandby
	}
	if err != nil || !ran {
		return false, s.fail("lock "+job, err)
	}
	return true, fn()
}
