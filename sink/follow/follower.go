package follow

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Follower goes through all batches in order, from the beginning. What Handle writes commits together
// with the follower's place, so each batch takes effect exactly once, through crashes and restores and
// on any number of instances.
type Follower struct {
	// Name is its row in audit.followers, and its label in the metrics.
	Name string
	// Events is about how many events one transaction takes. A batch is never split.
	Events int
	// Pause is the least time from catching up to the next step. A longer one makes for fewer and
	// larger steps. After a quiet time, a batch that this process stores is handled at once.
	Pause time.Duration
	// Handle deals with the next batches, of which there is at least one. after is the place so far,
	// and 0 when the follower starts from the beginning. tx is that of Store.Update: read committed,
	// with a lock time-out of 2 s. No other instance is in Handle meanwhile.
	Handle func(ctx context.Context, tx pgx.Tx, after int64, batches []Batch) error
	// Yield, if set, says whether the job should leave the waiting batches until after another Pause.
	Yield func(context.Context, pgx.Tx) (bool, error)

	// waitingSince is the StoredAt of the first batch that is known to wait, or nil.
	waitingSince atomic.Pointer[time.Time]
}

// Place returns the last place that the follower of that name has handled, or 0. In one snapshot,
// its results cover exactly the batches up to there.
func Place(ctx context.Context, tx pgx.Tx, name string) (place int64, err error) {
	err = tx.QueryRow(ctx, `SELECT coalesce((SELECT place FROM audit.followers WHERE name = $1), 0)`, name).Scan(&place)
	return place, err
}

// Forget removes a follower's place.
func Forget(ctx context.Context, tx pgx.Tx, name string) error {
	_, err := tx.Exec(ctx, `DELETE FROM audit.followers WHERE name = $1`, name)
	return err
}

// Lag returns the follower's metric, which Job registers.
func (f *Follower) Lag() prometheus.Collector {
	return prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "auditsink_follower_lag_seconds", Help: "Age of the first stored batch that a job has yet to deal with, or 0.",
		ConstLabels: prometheus.Labels{"task": f.Name},
	}, func() float64 {
		if since := f.waitingSince.Load(); since != nil {
			return max(0, time.Since(*since).Seconds())
		}
		return 0
	})
}

// Job returns the background job that keeps the follower up to date.
func (f *Follower) Job(store *postgres.Store, m *monitor.Monitor) func(context.Context) error {
	m.Registry.MustRegister(f.Lag())
	return m.Background(f.Name, f.Pause, time.Hour, store.WhenChanged(func(ctx context.Context) (bool, error) {
		for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
			if more, yielded, err := f.step(ctx, store, f.Yield); err != nil || !more {
				return yielded, err
			}
		}
		return true, nil
	}))
}

// Step handles the next batches in one transaction, and reports whether more were waiting.
// With nothing to do it writes nothing.
func (f *Follower) Step(ctx context.Context, store *postgres.Store) (more bool, err error) {
	more, _, err = f.step(ctx, store, nil)
	return more, err
}

func (f *Follower) step(ctx context.Context, store *postgres.Store, yield func(context.Context, pgx.Tx) (bool, error)) (more, yielded bool, err error) {
	var busy bool
	err = store.Update(ctx, "follow the log for "+f.Name, func(tx pgx.Tx) error {
		place, err := Place(ctx, tx, f.Name)
		if err != nil {
			return err
		}
		batches, _, err := After(ctx, tx, place, 1)
		if err != nil || len(batches) == 0 {
			return err
		}
		f.waitingSince.Store(&batches[0].StoredAt)
		if yield != nil {
			if yielded, err = yield(ctx, tx); err != nil || yielded {
				return err
			}
		}
		// The row's lock is waited for, since its holder may have chosen its batches before ours
		// committed. Running out of time also has Store.Update end a holder that has frozen.
		if err := tx.QueryRow(ctx, `INSERT INTO audit.followers AS f VALUES ($1, 0)
			ON CONFLICT (name) DO UPDATE SET place = f.place RETURNING place`, f.Name).Scan(&place); err != nil {
			busy = postgres.IsLocked(err)
			return err
		}
		if batches, more, err = After(ctx, tx, place, max(f.Events, 1)); err != nil || len(batches) == 0 {
			return err
		}
		if err := f.Handle(ctx, tx, place, batches); err != nil {
			return err
		}
		_, err = tx.Exec(ctx, `UPDATE audit.followers SET place = $2 WHERE name = $1`, f.Name, batches[len(batches)-1].Place)
		return err
	})
	if busy {
		return true, false, nil
	}
	if err == nil && !more && !yielded {
		f.waitingSince.Store(nil)
	}
	return more, yielded, err
}
