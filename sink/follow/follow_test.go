package follow

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/platform/monitor"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const insertBatch = `INSERT INTO audit.batches (batch_id, events, duplicates, dead_letters, entries) VALUES ($1, 1, 0, 0, '')`

// idsAfter returns the ids of the batches after a place, and the last place.
func idsAfter(t *testing.T, db *readtest.DB, place int64) (ids []int64, last int64) {
	t.Helper()
	last = place
	readtest.Must(t, db.View(t.Context(), "read the order", func(tx pgx.Tx) error {
		batches, _, err := After(t.Context(), tx, place, maxBatches)
		if ids = IDs(batches); len(batches) > 0 {
			last = batches[len(batches)-1].Place
		}
		return err
	}))
	return ids, last
}

// begin inserts a batch, and leaves its transaction open.
func begin(t *testing.T, db *readtest.DB, id int64) pgx.Tx {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), db.Settings.Database.URL)
	readtest.Must(t, err)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	tx, err := conn.Begin(t.Context())
	readtest.Must(t, err)
	_, err = tx.Exec(t.Context(), insertBatch, id)
	readtest.Must(t, err)
	return tx
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until " + what)
		}
	}
}

// commitBehind commits a transaction until it ends or waits, and returns where its result will come.
func commitBehind(t *testing.T, db *readtest.DB, tx pgx.Tx) <-chan error {
	t.Helper()
	pid, committed := tx.Conn().PgConn().PID(), make(chan error, 1)
	go func() { committed <- tx.Commit(t.Context()) }()
	await(t, "the commit waits or ends", func() bool {
		return len(committed) > 0 || readtest.Column[bool](t, db, `SELECT pg_blocking_pids($1) <> '{}'`, pid)[0]
	})
	return committed
}

func TestABatchWithoutEventsLetsNoneOvertakeTheFirst(t *testing.T) {
	db := readtest.New(t)
	first, second := begin(t, db, 1), begin(t, db, 2)
	_, err := first.Exec(t.Context(), `SET CONSTRAINTS ALL IMMEDIATE`)
	readtest.Must(t, err)
	db.Exec(t, `INSERT INTO audit.batches (batch_id, events, duplicates, dead_letters, entries) VALUES (3, 0, 1, 0, '')`)
	committed := commitBehind(t, db, second)
	early, place := idsAfter(t, db, 0)
	readtest.Must(t, errors.Join(first.Commit(t.Context()), <-committed))
	if late, _ := idsAfter(t, db, place); !slices.Equal(slices.Concat(early, late), []int64{1, 2}) {
		t.Errorf("a reader got the batches %v, and then %v", early, late)
	}
}

func TestNothingAppearsBeforeAPlaceThatWasSeen(t *testing.T) {
	db := readtest.New(t)
	var place int64
	want := func(ids ...int64) {
		t.Helper()
		var got []int64
		if got, place = idsAfter(t, db, place); !slices.Equal(got, ids) {
			t.Fatalf("the next batches are %v, want %v", got, ids)
		}
	}

	t.Log("batches from before the upgrade go by id, and one that was under way comes after them")
	db.Exec(t, `ALTER TABLE audit.batches DISABLE TRIGGER place_batch`)
	db.Exec(t, insertBatch, 5)
	db.Exec(t, insertBatch, 2)
	db.Exec(t, `ALTER TABLE audit.batches ENABLE TRIGGER place_batch`)
	want(2, 5)
	db.Exec(t, insertBatch, 3)
	want(3)

	t.Log("a slow transaction holds up no other")
	slow, undone := begin(t, db, 6), begin(t, db, 7)
	db.Exec(t, insertBatch, 8)
	want(8)
	readtest.Must(t, undone.Rollback(t.Context()))
	readtest.Must(t, slow.Commit(t.Context()))
	want(6)

	t.Log("a commit that has its place and is not visible yet, as when it waits for a standby, holds up later ones")
	first, second := begin(t, db, 10), begin(t, db, 9)
	_, err := first.Exec(t.Context(), `SET CONSTRAINTS ALL IMMEDIATE`)
	readtest.Must(t, err)
	committed := commitBehind(t, db, second)
	want()
	readtest.Must(t, errors.Join(first.Commit(t.Context()), <-committed))
	want(10, 9)

	place = 0
	want(2, 5, 3, 8, 6, 10, 9)
	readtest.Must(t, db.View(t.Context(), "check the order", func(tx pgx.Tx) error {
		if ids, err := Misplaced(t.Context(), tx, 10); err != nil || len(ids) > 0 {
			t.Errorf("misplaced: %v, %v", ids, err)
		}
		for place, id := range map[int64]int64{1: 0, 2: 2, 4: 2, 5: 5, 6: 3, 99: 9} {
			if b, err := UpTo(t.Context(), tx, place); err != nil || b.ID != id {
				t.Errorf("the last batch up to place %d is %d, want %d: %v", place, b.ID, id, err)
			}
		}
		return nil
	}))
}

// noting returns a follower that notes each batch in a table, and then calls after.
func noting(after func() error) *Follower {
	return &Follower{Name: "test", Events: 3, Handle: func(ctx context.Context, tx pgx.Tx, _ int64, batches []Batch) error {
		if _, err := tx.Exec(ctx, `INSERT INTO public.handled (batch_id) SELECT unnest($1::bigint[])`, IDs(batches)); err != nil {
			return err
		}
		return after()
	}}
}

func TestAFollowerHandlesEachBatchOnce(t *testing.T) {
	db := readtest.New(t)
	db.Exec(t, `CREATE TABLE public.handled (n serial, batch_id bigint)`)
	handled := func() []int64 { return readtest.Column[int64](t, db, `SELECT batch_id FROM public.handled ORDER BY n`) }

	t.Log("three writers, and two instances whose every third step fails")
	const writers, each = 3, 20
	var all sync.WaitGroup
	for w := range writers {
		all.Go(func() {
			for i := range each {
				if err := db.Update(t.Context(), "store", func(tx pgx.Tx) error {
					_, err := tx.Exec(t.Context(), insertBatch, 1+w*each+i)
					return err
				}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	failure := errors.New("a crash")
	for range 2 {
		steps := 0
		f := noting(func() error {
			if steps++; steps%3 == 0 {
				return failure
			}
			return nil
		})
		all.Go(func() {
			for len(handled()) < writers*each && !t.Failed() {
				if _, err := f.Step(t.Context(), db.Store); err != nil && !errors.Is(err, failure) {
					t.Error(err)
				}
			}
		})
	}
	all.Wait()
	if order, _ := idsAfter(t, db, 0); len(order) != writers*each || !slices.Equal(handled(), order) {
		t.Fatalf("handled %v of %v", handled(), order)
	}

	t.Log("an idle step writes nothing")
	const version = `SELECT xmin::text || '/' || xmax::text FROM audit.followers`
	before := readtest.Column[string](t, db, version)
	if more, err := noting(nil).Step(t.Context(), db.Store); more || err != nil || !slices.Equal(before, readtest.Column[string](t, db, version)) {
		t.Errorf("more %v, error %v, or the row was written", more, err)
	}

	t.Log("the job shows its lag, and is woken by a change long before it would look by itself")
	m, entered, proceed := monitor.New(slog.New(slog.DiscardHandler)), make(chan bool, 2), make(chan error)
	lag := func() float64 {
		families, err := m.Registry.Gather()
		readtest.Must(t, err)
		for _, family := range families {
			if family.GetName() == "auditsink_follower_lag_seconds" {
				return family.GetMetric()[0].GetGauge().GetValue()
			}
		}
		return -1
	}
	job := noting(func() error { entered <- true; return <-proceed }).Job(db.Store, m)
	ctx, stop := context.WithCancel(t.Context())
	defer all.Wait()
	defer stop()
	defer close(proceed)
	all.Go(func() { _ = job(ctx) })
	for id := range 2 {
		db.Exec(t, insertBatch, 100+id)
		readtest.Must(t, db.SaveIndexedKeys(t.Context(), nil)) // announces a change, as Write does
		await(t, "the job has the batch, and lags", func() bool { return len(entered) > id && lag() > 0 })
		proceed <- nil
		await(t, "the job has caught up", func() bool { return lag() == 0 })
	}
}
