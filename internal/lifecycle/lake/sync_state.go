package lake

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/sink/postgres"
)

// State is what Postgres says of the lake. It can be read while the lake is down, and nothing that
// is written to the lake rests on it.
type State struct {
	// Statements is the lake's position when a process last looked, and Sealed the ledger's size.
	Statements int64 `json:"statements"`
	Sealed     int64 `json:"sealedStatements"`
	// LagSeconds is how long ago the first statement that the lake lacks was sealed.
	LagSeconds float64 `json:"lagSeconds"`
	// Failure is why the last try failed, if it did.
	Failure string `json:"failure,omitempty"`

	purged string
}

// ReadState reads the state.
func ReadState(ctx context.Context, db *postgres.Store) (s State, err error) {
	err = db.View(ctx, "look at the lake's state", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT statements, purged, failure, (SELECT coalesce(max(size), 0) FROM audit.checkpoints),
				greatest(0, (SELECT extract(epoch FROM $1::timestamptz - signed_at) FROM audit.checkpoints WHERE size > statements ORDER BY size, checkpoint_id LIMIT 1))::float8
			FROM (SELECT coalesce(max(statements), 0) AS statements, coalesce(max(purged), '') AS purged, coalesce(max(failure), '') AS failure FROM audit.lake_sync) s`,
			time.Now()).Scan(&s.Statements, &s.purged, &s.Failure, &s.Sealed, &s.LagSeconds)
	})
	return s, err
}

// note sets a column of the state. It writes nothing if the column has the value.
func (l *Lake) note(ctx context.Context, column string, value any) error {
	return l.db.Update(ctx, "record the lake's state", func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, `INSERT INTO audit.lake_sync AS s (`+column+`) VALUES ($1)
			ON CONFLICT (one) DO UPDATE SET `+column+` = $1 WHERE s.`+column+` <> $1`, value)
		return err
	})
}

// leaseTime is how long a process that was killed keeps the others waiting.
const leaseTime = 6 * time.Second

var errLeaseTaken = errors.New("another process is writing to the lake")

// withLease runs fn, or fails with errLeaseTaken. The lease is a row that is renewed while fn runs,
// so no transaction stays open for a lake that hangs. It only avoids double work: of two processes
// that build on one version, the catalogue lets one commit.
func (l *Lake) withLease(ctx context.Context, fn func(context.Context) error) error {
	var turn int64
	if err := l.db.Update(ctx, "take the lake's lease", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `WITH taken AS (INSERT INTO audit.lake_sync AS s (turn, free_at) VALUES (1, now() + $1::interval)
				ON CONFLICT (one) DO UPDATE SET turn = s.turn + 1, free_at = excluded.free_at
				WHERE s.free_at <= now() OR s.free_at > now() + 2 * $1::interval RETURNING turn)
			SELECT coalesce(max(turn), 0) FROM taken`, leaseTime).Scan(&turn)
	}); err != nil {
		return err
	}
	if turn == 0 {
		return errLeaseTaken
	}
	// keep extends the lease. If Postgres does not answer, the lease runs out by itself.
	keep := func(more time.Duration) (lost bool) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaseTime/2)
		defer cancel()
		return l.db.Update(ctx, "renew the lake's lease", func(tx pgx.Tx) error {
			tag, err := tx.Exec(ctx, `UPDATE audit.lake_sync SET free_at = now() + $2::interval WHERE turn = $1`, turn, more)
			lost = tag.RowsAffected() == 0
			return err
		}) == nil && lost
	}
	leased, end := context.WithCancelCause(ctx)
	var renewing sync.WaitGroup
	defer renewing.Wait()
	defer end(nil)
	renewing.Go(func() {
		defer keep(0)
		for pause(leased, leaseTime/4) == nil {
			if keep(leaseTime) {
				end(errLeaseTaken)
			}
		}
	})
	err := fn(leased)
	if err != nil && errors.Is(context.Cause(leased), errLeaseTaken) {
		return errLeaseTaken
	}
	return err
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// watchdog ends work that has stopped making progress. A fixed time-out would not do, since a
// backfill takes as long as it takes.
type watchdog struct {
	deadline atomic.Pointer[time.Time]
	busy     atomic.Bool
}

var errStalled = errors.New("the lake or Postgres has stopped answering")

// expect gives the work so long for its next sign of progress.
func (w *watchdog) expect(within time.Duration) { w.deadline.Store(new(time.Now().Add(within))) }

func (l *Lake) progressed() { l.watchdog.expect(stallTimeout) }

// watched runs fn under the watchdog. No context interrupts a call to a file system that hangs, so
// fn is left behind in that case, and no other starts until it has returned.
func (l *Lake) watched(ctx context.Context, fn func(context.Context) error) error {
	if !l.watchdog.busy.CompareAndSwap(false, true) {
		return fmt.Errorf("%w, and an earlier call has yet to return", errStalled)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	l.progressed()
	done := make(chan error, 1)
	go func() {
		err := fn(ctx)
		l.watchdog.busy.Store(false)
		done <- err
	}()
	for ctx.Err() == nil {
		select {
		case err := <-done:
			return err
		case <-ctx.Done():
		case <-time.After(time.Second / 2):
			if time.Now().After(*l.watchdog.deadline.Load()) {
				cancel(errStalled)
			}
		}
	}
	select {
	case <-done: //nolint:errcheck // it has cleaned up, and its error only repeats the cause
	case <-time.After(3 * time.Second):
	}
	return context.Cause(ctx)
}
