package layout

import (
	"context"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/sink/counts"
)

// whileWaiting runs first in a transaction, and starts other. Once that waits for a lock, it runs
// last, commits, and waits for other's end.
func (f *fixture) whileWaiting(first string, other func() error, last string) {
	f.t.Helper()
	ctx := f.t.Context()
	tx, err := f.DB.Begin(ctx)
	f.Must(err)
	defer func() { _ = tx.Rollback(context.Background()) }()
	_, err = tx.Exec(ctx, first)
	f.Must(err)
	ended := make(chan error, 1)
	go func() { ended <- other() }()
	for waiting := false; !waiting; time.Sleep(5 * time.Millisecond) {
		if len(ended) > 0 {
			f.t.Fatalf("the other call did not wait, and gave %v", <-ended)
		}
		f.Must(f.DB.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock')`).Scan(&waiting))
	}
	_, err = tx.Exec(ctx, last)
	f.Must(err)
	f.Must(tx.Commit(ctx))
	f.Must(<-ended)
}

func TestTwoInstancesNarrowOnePartitionWithoutADeadlock(t *testing.T) {
	f := newFixture(t, 3<<20)
	f.write(21, 1)
	f.Exec(`ALTER FUNCTION audit.trim_partition SET lock_timeout = 0`) // so that a slow machine changes nothing
	const trim = `SELECT audit.trim_partition('audit.events_2025_01')`
	f.whileWaiting(`SELECT pg_advisory_xact_lock(hashtext('audit.ensure_partition'))`, func() error {
		_, err := f.DB.Exec(t.Context(), trim)
		return err
	}, trim)
	f.wantPartitions("01/21-01/22")
}

const allowDrops = `INSERT INTO audit.retention_policy (keep, unarchived) VALUES ('1 day', true)`

func TestADropBesideTheCheckOfTheCountsRaisesNoAlarm(t *testing.T) {
	f := newFixture(t, 3<<20)
	f.write(1, 1)
	f.count()
	f.Exec(allowDrops)
	var wrong []time.Time
	f.whileWaiting(`LOCK TABLE ONLY audit.events`, func() error {
		return f.Store.View(t.Context(), "check", func(tx pgx.Tx) (err error) {
			wrong, err = counts.Check(t.Context(), tx)
			return err
		})
	}, `SELECT audit.drop_month('2025-01-01Z', NULL)`)
	if len(wrong) > 0 {
		t.Errorf("the counts are said to be wrong in %v", wrong)
	}
}
