package verify

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/progress"
	"github.com/auditsink/auditsink/sink/postgres"
)

func TestOnAStandbyLagIsNeitherTamperingNorAPass(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	// A standby refuses this isolation level, and cancels at once a query that holds up its replay.
	primary, err := devstack.StartPostgres(ctx, map[string]string{"default_transaction_isolation": "serializable", "max_standby_streaming_delay": "0"})
	ledgertest.Must(t, err)
	t.Cleanup(func() { ledgertest.Must(t, primary.Close()) })
	log := ledgertest.NewAt(t, primary.URL())
	january, first := log.AddBatch(time.January, 3), log.Seal()
	standby, err := primary.StartStandby(ctx)
	ledgertest.Must(t, err)
	t.Cleanup(func() { ledgertest.Must(t, standby.Close()) })
	store, err := postgres.Open(ctx, &config.Settings{Database: config.Database{URL: standby.URL()}})
	ledgertest.Must(t, err)
	t.Cleanup(store.Close)
	ledgertest.Must(t, store.CheckSchema(ctx))

	meter := progress.Start()
	meter.Stop()
	want := func(status Status, phrase string, options Options) {
		t.Helper()
		if options.Meter = meter; options.Keys == nil {
			options.Keys = log.Key.Public
		}
		result, err := Conclude(Database(ctx, store, options))
		var text strings.Builder
		if result.Print(&text); err != nil {
			text.WriteString(err.Error())
		}
		if result.Status != status || !strings.Contains(text.String(), phrase) {
			t.Errorf("got %s, want %s and %q:\n%s", result.Status, status, phrase, &text)
		}
	}
	await := func(condition string, args ...any) {
		t.Helper()
		for deadline, done := time.Now().Add(time.Minute), false; !done; time.Sleep(10 * time.Millisecond) {
			err := store.View(ctx, "wait", func(tx pgx.Tx) error { return tx.QueryRow(ctx, `SELECT `+condition, args...).Scan(&done) })
			if time.Now().After(deadline) {
				t.Fatalf("never true: %s (%v)", condition, err)
			}
		}
	}
	catchUp := func() {
		t.Helper()
		await(`pg_wal_replay_resume() IS NOT NULL AND pg_last_wal_replay_lsn() >= $1::text::pg_lsn`,
			ledgertest.Column[string](log, `SELECT pg_current_wal_flush_lsn()::text`)[0])
	}
	pause := func() { await(`pg_wal_replay_pause() IS NOT NULL AND pg_get_wal_replay_pause_state() = 'paused'`) }
	only := func(c *ledger.Checkpoint) []*ledger.Checkpoint { return []*ledger.Checkpoint{c} }

	pause()
	log.AddBatch(time.February, 3)
	second := log.Seal()
	want(Intact, "this server is a standby", Options{Published: only(first)})
	want(Unchecked, "a standby that is behind", Options{Published: []*ledger.Checkpoint{first, second}})
	want(Unchecked, "a standby that is behind", Options{Saved: only(second)})

	t.Log("it may be behind a change of the key")
	newKey := ledgertest.NewKey(t)
	want(Unchecked, "a standby that is behind", Options{Keys: newKey.Public, Published: only(log.Checkpoint(newKey, 0))})

	t.Log("lag explains no checkpoint of another ledger")
	other := ledgertest.New(t)
	other.AddBatch(time.January, 1)
	other.AddBatch(time.January, 1)
	want(Tampered, "which was saved", Options{Saved: only(other.Seal())})

	catchUp()
	want(Intact, "", Options{Published: only(second)})

	t.Log("a query that replay cancels is no finding")
	want(Unchecked, "max_standby_streaming_delay", Options{ExtraCheck: func(ctx context.Context, tx pgx.Tx, _ *Report) error {
		locked := make(chan error, 1)
		go func() {
			_, err := log.DB.Exec(ctx, `DO $$ BEGIN LOCK audit.events; CREATE TABLE flushes_the_wal (); END $$`)
			locked <- err
		}()
		_, err := tx.Exec(ctx, `SELECT pg_sleep(60)`)
		return errors.Join(err, <-locked)
	}})

	t.Log("lag hides neither a change nor a cut tail")
	log.Exec(`UPDATE audit.events SET action = 'DELETED' WHERE event_id = $1`, january[0].ID)
	log.RollBack(1)
	catchUp()
	want(Tampered, january[0].ID.String()+" was changed", Options{Published: only(second)})
	log.Replace(january[0])
	catchUp()
	want(Unchecked, "may be lag or a cut tail", Options{Published: only(second)})
	await(`pg_promote()`)
	want(Tampered, "its tail was cut", Options{Published: only(second)})
}
