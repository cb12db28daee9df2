package outside

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	// PollInterval is how often a job reads its state, and StoreTimeout bounds a transaction.
	PollInterval = time.Second
	StoreTimeout = 5 * time.Second
	// RetryAfter is the longest wait after a request has failed.
	RetryAfter = 15 * time.Second
)

// Lease is a row with the columns turn and free_at. Its holder needs no lock and no connection
// while it waits for an answer.
type Lease struct {
	Store *postgres.Store
	// Name says in errors what the lease is for.
	Name string
	// Advance is the UPDATE that counts turn up if it is $1, and sets free_at to $2 from now. It is
	// a compare-and-set, so it fails for an instance whose lease another has taken since. Row holds
	// its further arguments.
	Advance string
	Row     []any
	// Duration is how long the lease is held at most, and Backoff how long it stays taken after a
	// failure.
	Duration, Backoff time.Duration
}

// Hold takes the lease, calls ask, and calls save with ask's error in the transaction that gives
// the lease back. turn is the column's value when the lease was seen to be free. Hold calls
// neither if another instance took the lease first, and does not call save if one has taken it
// since.
func (l Lease) Hold(ctx context.Context, turn int64, ask func() error, save func(ctx context.Context, tx pgx.Tx, failure error) error) error {
	var held bool
	if err := l.Store.Update(ctx, "take the lease on the "+l.Name, func(tx pgx.Tx) (err error) {
		held, err = l.advance(ctx, tx, turn, l.Duration)
		return err
	}); err != nil || !held {
		return err
	}

	// No connection is held from here. A crash leaves the lease to run out.
	failure := ask()
	// An instance that is stopping still gives the lease back, and blames nobody.
	stopped := failure != nil && errors.Is(ctx.Err(), context.Canceled)
	var backoff time.Duration
	if failure != nil && !stopped {
		backoff = l.Backoff
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), StoreTimeout)
	defer cancel()
	return errors.Join(failure, l.Store.Update(ctx, "store the "+l.Name, func(tx pgx.Tx) error {
		if held, err := l.advance(ctx, tx, turn+1, backoff); err != nil || !held || stopped {
			return err
		}
		return save(ctx, tx, failure)
	}))
}

func (l Lease) advance(ctx context.Context, tx pgx.Tx, turn int64, duration time.Duration) (moved bool, err error) {
	tag, err := tx.Exec(ctx, l.Advance, append([]any{turn, duration}, l.Row...)...)
	return tag.RowsAffected() == 1, err
}
