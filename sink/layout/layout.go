// Package layout looks after the partitions of audit.events, beside ingestion: it narrows one that
// has grown large, and builds the indexes that one lacks. It also says which of the server's settings
// do not suit the load. Migration 18 has the functions that it calls, and their reasons.
//
// All its state is in Postgres's catalogue, so it goes on where it was after a kill.
package layout

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	interval = time.Second
	// busyBytesASecond is the growth above which a backlog is taken to be still filling a partition.
	busyBytesASecond = 256 << 10
	// After a lock was not granted there is a pause, which doubles, as each try keeps others waiting for a second.
	firstPause, longestPause = 5 * time.Second, 10 * time.Minute
)

// partition is a partition of audit.events.
type partition struct {
	Name  string
	Bytes int64
	// Indexes changes when one is built or dropped.
	Indexes int
	// Size is Bytes as a multiple of what a partition should have at most.
	Size float64
	Days float64
}

// large reports whether audit.build_index leaves the partition alone.
func (p partition) large() bool { return p.Size > 2 }

func partitions(ctx context.Context, tx pgx.Tx) ([]partition, error) {
	rows, _ := tx.Query(ctx, `SELECT relation::text, bytes, (SELECT count(*) FROM pg_index WHERE indrelid = relation AND indisvalid),
			bytes::float8 / audit.partition_bytes(), (extract(epoch FROM until) - extract(epoch FROM since))::float8 / 86400
		FROM audit.partitions(), pg_relation_size(relation) bytes WHERE bytes IS NOT NULL ORDER BY since DESC`)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[partition])
}

// Keeper does the work. It is not safe for concurrent use.
type Keeper struct {
	Store *postgres.Store
	Log   *slog.Logger

	// before are the partitions as they were at lookedAt.
	before   map[string]partition
	lookedAt time.Time
	// complete has the number of indexes of each partition that lacked none of wanted.
	complete map[string]int
	wanted   string
	// pause and pausedUntil are set when a lock was not granted.
	pause       time.Duration
	pausedUntil time.Time
}

// Job returns the job that looks after the partitions.
func Job(store *postgres.Store, m *monitor.Monitor) func(context.Context) error {
	k := &Keeper{Store: store, Log: m.Log}
	return m.Background("partitions", interval, 48*time.Hour, store.WhenChanged(k.Round))
}

// Round does what is due, and reports whether more will be.
func (k *Keeper) Round(ctx context.Context) (more bool, err error) {
	if time.Now().Before(k.pausedUntil) {
		return true, nil
	}
	if more, err = k.round(ctx); postgres.IsLocked(err) {
		k.Log.Info("a change of the partitions gives way to a long query, and is tried again", "error", err.Error())
		k.pause = min(max(2*k.pause, firstPause), longestPause)
		k.pausedUntil = time.Now().Add(k.pause)
		return true, nil
	}
	k.pause = 0
	return more, err
}

func (k *Keeper) round(ctx context.Context) (more bool, err error) {
	var all []partition
	var wanted string
	var tied, owner bool
	if err := k.Store.View(ctx, "list the partitions", func(tx pgx.Tx) (err error) {
		if all, err = partitions(ctx, tx); err != nil {
			return err
		}
		return tx.QueryRow(ctx, `SELECT ARRAY(SELECT name FROM audit.indexed_keys UNION ALL SELECT name FROM audit.partition_indexes ORDER BY 1)::text,
			`+indexesAreTied+`, `+isOwner).Scan(&wanted, &tied, &owner)
	}); err != nil {
		return false, err
	}
	if tied {
		step, err := call[*string](ctx, k.Store, `SELECT audit.release_indexes()`)
		for ; err == nil && step != nil; step, err = call[*string](ctx, k.Store, `SELECT audit.release_indexes()`) {
			k.Log.Info("upgrading the partitions", "step", *step)
		}
		return true, err
	}
	if wanted != k.wanted || k.complete == nil {
		k.wanted, k.complete = wanted, map[string]int{}
	}
	before, seconds := k.before, time.Since(k.lookedAt).Seconds()
	k.before, k.lookedAt = map[string]partition{}, time.Now()
	for _, p := range all {
		k.before[p.Name] = p
	}
	// A round starts no build once it is old, as the sizes are then out of date.
	const stale = 5 * time.Second
	for _, p := range all {
		earlier, seen := before[p.Name]
		if p.Size > 1 && p.Days > 1 && seen && p.Bytes > earlier.Bytes {
			if _, err := call[bool](ctx, k.Store, `SELECT audit.trim_partition($1)`, p.Name); err != nil {
				return true, err
			}
		}
		if k.complete[p.Name] == p.Indexes || p.large() && !owner {
			continue
		}
		missing, err := missingIndexes(ctx, k.Store, p.Name)
		if err != nil {
			return true, err
		}
		// A partition that is about to become large cannot wait for the backlog to pass.
		busy := (!seen || float64(p.Bytes-earlier.Bytes) > busyBytesASecond*seconds) && p.Size < 1.6
		switch {
		case len(missing) == 0:
			k.complete[p.Name] = p.Indexes
		case busy || time.Since(k.lookedAt) > stale:
			more = true
		default:
			if more = true; p.large() {
				err = k.buildConcurrently(ctx, missing[0])
			} else {
				err = k.build(ctx, p)
			}
			if err != nil {
				return true, fmt.Errorf("index %s: %w", p.Name, err)
			}
		}
	}
	return more, nil
}

// call runs a function of the schema in a transaction of its own.
func call[T any](ctx context.Context, store *postgres.Store, sql string, args ...any) (result T, err error) {
	err = store.Update(ctx, "change the partitions", func(tx pgx.Tx) error { return tx.QueryRow(ctx, sql, args...).Scan(&result) })
	return result, err
}
