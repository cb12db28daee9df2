package redact

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/topics"
)

const jobInterval = 5 * time.Second

// Jobs returns the jobs by which an instance gets erased values out of the planner's statistics
// and the compacted topics. The archive has a job of its own.
func Jobs(s *config.Settings, store *postgres.Store, kafka *kgo.Client, m *monitor.Monitor) []func(context.Context) error {
	// A restore or a failover loses Postgres's record of the last ANALYZE and leaves the flags
	// set, so now and then the statistics are looked at whatever the flags say.
	var refreshed time.Time
	return []func(context.Context) error{
		m.Background("statistics", jobInterval, time.Hour, func(ctx context.Context) error {
			var due bool
			if err := store.View(ctx, "look for amendments", func(tx pgx.Tx) error {
				return tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.amendments WHERE NOT analyzed) OR $1 AND EXISTS (SELECT FROM audit.amendments)`,
					time.Since(refreshed) > time.Hour).Scan(&due)
			}); err != nil || !due {
				return err
			}
			err := store.RefreshStatistics(ctx)
			if err == nil {
				refreshed = time.Now()
			}
			return err
		}),
		m.Background("compaction", jobInterval, time.Minute, func(ctx context.Context) error {
			// Until something is erased or dropped, no old record needs to go.
			var due bool
			if err := store.View(ctx, "look for amendments and drops", func(tx pgx.Tx) error {
				return tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.amendments) OR EXISTS (SELECT FROM audit.drops)`).Scan(&due)
			}); err != nil || !due {
				return err
			}
			return topics.RollQuietPartitions(ctx, kafka, s)
		}),
	}
}
