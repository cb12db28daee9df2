package layout

import (
	"context"
	"fmt"
	"math/bits"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/sink/postgres"
)

// Advice is a setting of the server that does not suit the load.
type Advice struct {
	Problem string `json:"problem"`
	Fix     string `json:"fix"`
}

// server is what Advise goes by. Sizes are in bytes.
type server struct {
	sharedBuffers, maxWAL int64
	checkpointSeconds     int64
	walCompression        string
	locks                 int64
	// forced and timed count the checkpoints since the server's statistics were reset.
	forced, timed int64

	// hot is the size of the indexes that are written at random: that of the ids, and those of the newest partitions.
	hot int64
	// peakEvents is the most that was stored in one checkpoint's time, in the last day.
	peakEvents int64
	maySplit   bool
}

// Advise compares the server's settings and its checkpoints with the load of the last day.
func Advise(ctx context.Context, store *postgres.Store) (advice []Advice, err error) {
	var s server
	err = store.View(ctx, "compare the server's settings with the load", func(tx pgx.Tx) error {
		var recent bool
		if err := tx.QueryRow(ctx, `SELECT pg_size_bytes(current_setting('shared_buffers')), pg_size_bytes(current_setting('max_wal_size')),
				(SELECT setting::bigint FROM pg_settings WHERE name = 'checkpoint_timeout'), current_setting('wal_compression'),
				current_setting('max_locks_per_transaction')::bigint, audit.may_split(), to_regclass('pg_catalog.pg_stat_checkpointer') IS NOT NULL,
				pg_indexes_size('audit.event_ids') + (SELECT coalesce(max(pg_indexes_size(relation)), 0)
					FROM (SELECT relation FROM audit.partitions() WHERE since <= now() ORDER BY since DESC LIMIT 3) newest)`,
		).Scan(&s.sharedBuffers, &s.maxWAL, &s.checkpointSeconds, &s.walCompression, &s.locks, &s.maySplit, &recent, &s.hot); err != nil {
			return err
		}
		checkpoints := `checkpoints_req, checkpoints_timed FROM pg_stat_bgwriter`
		if recent {
			checkpoints = `num_requested, num_timed FROM pg_stat_checkpointer`
		}
		return tx.QueryRow(ctx, `SELECT (SELECT coalesce(max(events), 0) FROM (
				SELECT sum(events) OVER (ORDER BY stored_at RANGE $1::interval PRECEDING) AS events
				FROM (SELECT stored_at, events FROM audit.batches ORDER BY batch_id DESC LIMIT 100000) newest WHERE stored_at > now() - interval '1 day') spans),
			`+checkpoints, time.Duration(s.checkpointSeconds)*time.Second).Scan(&s.peakEvents, &s.forced, &s.timed)
	})
	if err != nil {
		return nil, err
	}
	return s.advice(), nil
}

const (
	// walPerEvent leaves out the pages that are written whole.
	walPerEvent = 1500
	pageBytes   = 8 << 10
	// lightLoad is too few events in a checkpoint's time for any setting to matter.
	lightLoad = 50_000
)

func (s server) advice() (advice []Advice) {
	if !s.maySplit {
		advice = append(advice, Advice{
			"the partitions and their indexes take half of the server's lock table, so a busy month is no longer split into days",
			alter("max_locks_per_transaction", fmt.Sprint(4*s.locks)) + ", on standbys first, and restart",
		})
	}
	if s.peakEvents < lightLoad {
		return advice
	}
	load := fmt.Sprintf("%d events in %s", s.peakEvents, time.Duration(s.checkpointSeconds)*time.Second)
	// Postgres starts a checkpoint when about half of max_wal_size is written.
	wal := s.peakEvents*walPerEvent + min(s.hot, s.peakEvents*pageBytes)
	if outruns, frequent := 2*wal > s.maxWAL, s.forced > max(s.timed, 10) && 8*wal > s.maxWAL; outruns || frequent {
		advice = append(advice, Advice{
			fmt.Sprintf("%s write about %s of WAL, and max_wal_size is %s; %d of %d checkpoints came before their time, and after each, index pages are written whole",
				load, size(wal), size(s.maxWAL), s.forced, s.forced+s.timed),
			alter("max_wal_size", size(roundUp(max(3*wal, 2*s.maxWAL)))) + "; SELECT pg_reload_conf(), if the disk has that room",
		})
		if s.walCompression == "off" {
			advice = append(advice, Advice{"wal_compression is off, so those pages take their full size", alter("wal_compression", "lz4") + "; SELECT pg_reload_conf()"})
		}
	}
	if s.hot > s.sharedBuffers*3/4 {
		advice = append(advice, Advice{
			fmt.Sprintf("%s write at random to %s of indexes, and shared_buffers is %s", load, size(s.hot), size(s.sharedBuffers)),
			alter("shared_buffers", size(roundUp(2*s.hot))) + ", but at most a quarter of the memory, and restart; or have producers use ids that rise with time",
		})
	}
	return advice
}

func alter(setting, value string) string {
	return fmt.Sprintf("ALTER SYSTEM SET %s = '%s'", setting, value)
}

// roundUp returns the next power of two.
func roundUp(n int64) int64 { return 1 << bits.Len64(uint64(n-1)) }

// size prints bytes as Postgres reads them.
func size(bytes int64) string {
	if bytes%(1<<30) == 0 {
		return fmt.Sprintf("%dGB", bytes>>30)
	}
	return fmt.Sprintf("%dMB", bytes>>20)
}
