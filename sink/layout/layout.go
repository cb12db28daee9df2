// Package layout looks after the partitions of audit.events, beside ingestion: it narrows one that
// has grown large, and builds the indexes that one lacks. It also says which of the server's settings
// do not suit the load. Migration 18 has the functions that it calls, and their reasons.
//
// All its state is in Postgres's catalogue, so it goes on where it was after a kill.
package layout

import (
	"context"
	"errors"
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
	// audit.build_index leaves a partition over largeSize alone, so one over urgentSize cannot wait for the backlog to pass.
	urgentSize, largeSize = 1.6, 2
	// A round starts no build after staleAfter, as its sizes are then out of date.
	staleAfter = 5 * time.Second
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

	// grew and busy compare it with the look before.
	grew, busy bool
}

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

	// bytes are the partitions' sizes at lookedAt.
	bytes    map[string]int64
	lookedAt time.Time
	owner    bool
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

// round goes on past a partition that fails, unless it is for a lock, so that one cannot hold up the rest.
func (k *Keeper) round(ctx context.Context) (more bool, err error) {
	all, tied, err := k.look(ctx)
	if err != nil {
		return false, err
	}
	if tied {
		return true, k.upgrade(ctx)
	}
	for _, p := range all {
		left, failure := k.tend(ctx, p)
		if more = more || left; failure != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", p.Name, failure))
		}
		if postgres.IsLocked(failure) || ctx.Err() != nil {
			break
		}
	}
	return more, err
}

// look lists the partitions with their growth, and says whether their indexes still belong to the table.
func (k *Keeper) look(ctx context.Context) (all []partition, tied bool, err error) {
	var wanted string
	if err := k.Store.View(ctx, "list the partitions", func(tx pgx.Tx) (err error) {
		if all, err = partitions(ctx, tx); err != nil {
			return err
		}
		return tx.QueryRow(ctx, `SELECT ARRAY(SELECT name FROM audit.indexed_keys UNION ALL SELECT name FROM audit.partition_indexes ORDER BY 1)::text,
			`+indexesAreTied+`, `+isOwner).Scan(&wanted, &tied, &k.owner)
	}); err != nil {
		return nil, false, err
	}
	if wanted != k.wanted || k.complete == nil {
		k.wanted, k.complete = wanted, map[string]int{}
	}
	before, seconds := k.bytes, time.Since(k.lookedAt).Seconds()
	k.bytes, k.lookedAt = map[string]int64{}, time.Now()
	for i, p := range all {
		earlier, seen := before[p.Name]
		all[i].grew, all[i].busy = seen && p.Bytes > earlier, !seen || float64(p.Bytes-earlier) > busyBytesASecond*seconds
		k.bytes[p.Name] = p.Bytes
	}
	return all, tied, nil
}

// upgrade leaves the indexes of an earlier version's table to its partitions.
func (k *Keeper) upgrade(ctx context.Context) error {
	for {
		step, err := call[*string](ctx, k.Store, `SELECT audit.release_indexes()`)
		if err != nil || step == nil {
			return err
		}
		k.Log.Info("upgrading the partitions", "step", *step)
	}
}

// tend narrows and indexes one partition as far as that is due, and reports whether more will be.
func (k *Keeper) tend(ctx context.Context, p partition) (more bool, err error) {
	if p.Size > 1 && p.Days > 1 && p.grew {
		if _, err := call[bool](ctx, k.Store, `SELECT audit.trim_partition($1)`, p.Name); err != nil {
			return true, err
		}
	}
	if k.complete[p.Name] == p.Indexes || p.Size > largeSize && !k.owner {
		return false, nil
	}
	missing, err := missingIndexes(ctx, k.Store, p.Name)
	switch {
	case err != nil:
		return true, err
	case len(missing) == 0:
		k.complete[p.Name] = p.Indexes
		return false, nil
	case p.busy && p.Size < urgentSize, time.Since(k.lookedAt) > staleAfter:
		return true, nil
	case p.Size > largeSize:
		return true, k.buildConcurrently(ctx, missing[0])
	}
	return true, k.build(ctx, p)
}

// call runs a function of the schema in a transaction of its own.
func call[T any](ctx context.Context, store *postgres.Store, sql string, args ...any) (result T, err error) {
	err = store.Update(ctx, "change the partitions", func(tx pgx.Tx) error { return tx.QueryRow(ctx, sql, args...).Scan(&result) })
	return result, err
}
