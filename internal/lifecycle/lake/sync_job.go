package lake

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Every commit makes files, so the job lets statements gather: for shortWait if they are few, if one
// is an erasure, or if no more are coming, and otherwise for longWait.
const (
	pollInterval = time.Second
	shortWait    = 5 * time.Second
	longWait     = time.Minute
	fewEvents    = 5000
	// upkeepInterval is how often an instance sweeps, and merges the months that have ended.
	upkeepInterval = 10 * time.Minute
)

// Jobs returns the job that keeps the lake current, or none if there is no lake.
func Jobs(ctx context.Context, s *config.Settings, db *postgres.Store, m *monitor.Monitor) ([]func(context.Context) error, error) {
	// The lag is read on each scrape, so that it grows while the job hangs.
	m.Registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "auditsink_lake_lag_seconds", Help: "How long ago the oldest statement that the lake lacks was sealed.",
	}, func() float64 {
		if s.Lake.URL == "" {
			return 0
		}
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		state, err := ReadState(ctx, db)
		if err != nil {
			return math.NaN()
		}
		return state.LagSeconds
	}))
	if s.Lake.URL == "" {
		return nil, nil
	}
	if s.Ledger.SigningKeyFile == "" {
		return nil, errNoKey
	}
	keys, err := trustedKeys(s.Ledger)
	if err != nil {
		return nil, err
	}
	// With a pool of its own, a backfill takes no connection that ingestion needs.
	own, err := postgres.Open(ctx, s)
	if err != nil {
		return nil, err
	}
	l, err := Open(s, own, m.Log.With("task", "lake"))
	if err != nil {
		own.Close()
		return nil, err
	}
	background := m.Background("lake", pollInterval, math.MaxInt64, (&job{Lake: l, keys: keys}).poll)
	return []func(context.Context) error{func(ctx context.Context) error {
		defer own.Close()
		return background(ctx)
	}}, nil
}

type job struct {
	*Lake
	keys       ledger.Keys
	lastUpkeep time.Time
	// failure is that of the last round, which is not tried again before retryAt.
	failure error
	retryAt time.Time
}

// poll runs a round if one is due. While none is, it only asks Postgres.
func (j *job) poll(ctx context.Context) error {
	began := time.Now()
	if began.Before(j.retryAt) {
		return j.failure
	}
	upkeep := began.Sub(j.lastUpkeep) > upkeepInterval
	due, err := j.due(ctx)
	if err != nil || !due && !upkeep && j.failure == nil {
		return err
	}
	err = j.watched(ctx, func(ctx context.Context) error {
		return (&syncer{Lake: j.Lake, keys: j.keys}).round(ctx, upkeep)
	})
	if isContention(err) {
		j.failure = nil
		return nil
	}
	if j.failure = j.noteFailure(ctx, err); j.failure != nil {
		// A round that fails after much work is not repeated without a rest.
		j.retryAt = time.Now().Add(min(time.Since(began)+pollInterval, longWait))
	} else if upkeep {
		j.lastUpkeep = began
	}
	return j.failure
}

func (j *job) due(ctx context.Context) (due bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, longWait)
	defer cancel()
	state, err := ReadState(ctx, j.db)
	if lag := time.Duration(state.LagSeconds * float64(time.Second)); err != nil || lag < shortWait || lag >= longWait {
		return lag >= longWait, err
	}
	err = j.db.View(ctx, "look at what the lake lacks", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT coalesce(sum(events), 0) < $3 OR bool_or(l.batch_id IS NULL AND statement ~ '"(amend|lakeDrop)":[{]')
				OR (SELECT min(signed_at) FROM audit.checkpoints WHERE size = $2) < $4
			FROM audit.ledger l LEFT JOIN audit.batches USING (batch_id) WHERE seq >= $1 AND seq < $2`,
			state.Statements, state.Sealed, fewEvents, time.Now().Add(-shortWait/2)).Scan(&due)
	})
	return due, err
}

// round takes one step, and tidies up after it.
func (s *syncer) round(ctx context.Context, upkeep bool) error {
	return s.leased(ctx, func(ctx context.Context) error {
		// Neither waits for the other to succeed: an erasure goes on beside a lock in the bucket, and the other way round.
		err := errors.Join(s.advance(ctx), s.purgeIfDue(ctx))
		if ctx.Err() != nil || isContention(err) {
			return err
		}
		if upkeep {
			err = errors.Join(err, s.readSettled(ctx), s.sweep(ctx))
		}
		return errors.Join(err, s.compact(ctx, upkeep))
	})
}
