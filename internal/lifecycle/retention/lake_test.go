package retention

import (
	"context"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/lifecycle/lake"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/monitor"
)

// newLakeFixture has a lake in place of the archive.
func newLakeFixture(t *testing.T) *fixture {
	f := newFixture(t)
	f.Settings.Lake.URL, f.Settings.Archive.URL, f.Settings.Retention.Unarchived = t.TempDir(), "", true
	f.restart()
	return f
}

func (f *fixture) sync() *iceberg.Table {
	f.t.Helper()
	f.Seal()
	l, err := lake.Open(f.Settings, f.Store, f.runner.log)
	f.Must(err)
	_, err = l.Sync(f.t.Context(), nil)
	f.Must(err)
	table, err := l.Read(f.t.Context())
	f.Must(err)
	return table
}

// editLake writes the lake's file of a month again, under its name. It returns a function that undoes that.
func (f *fixture) editLake(of time.Time, edit func([]rows.Row) []rows.Row) (undo func()) {
	f.t.Helper()
	table := f.sync()
	var all []rows.Row
	f.Must(lake.EachInMonth(f.t.Context(), table, of, func(r rows.Row) error { all = append(all, r); return nil }))
	paths := f.lakeFiles(of)
	if len(paths) != 1 {
		f.t.Fatalf("the month has the files %q, want one", paths)
	}
	before, err := os.ReadFile(paths[0])
	f.Must(err)
	file, err := os.Create(paths[0])
	f.Must(err)
	w := rows.NewWriter(file)
	for _, r := range edit(all) {
		f.Must(w.Write(r))
	}
	_, err = w.Close()
	f.Must(err)
	f.Must(file.Close())
	return func() { f.Must(os.WriteFile(paths[0], before, 0o600)) }
}

// lakeFiles returns a month's files, whether the table uses them or not.
func (f *fixture) lakeFiles(of time.Time) []string {
	paths, err := filepath.Glob(filepath.Join(f.Settings.Lake.URL, "data", of.Format("2006-01"), "*"))
	f.Must(err)
	return paths
}

func (f *fixture) wantLakeMonths(result *Result, want ...string) {
	f.t.Helper()
	f.wantMonths(&Result{Months: result.LakeMonths}, want...)
}

func TestAMonthStaysUntilTheLakesFilesHaveIt(t *testing.T) {
	t.Parallel()
	f := newLakeFixture(t)
	e := newEvent("cust-1", month(8), "name=Ada")
	f.Write(e, newEvent("cust-2", month(8), "name=Bob"))
	f.wantMonths(f.run(), lakeLacksEvents)

	t.Log("the files decide, whatever the table and the database say")
	for says, edit := range map[string]func([]rows.Row) []rows.Row{
		"has 1 rows":          func(all []rows.Row) []rows.Row { return all[:1] },
		"changed in the lake": func(all []rows.Row) []rows.Row { return []rows.Row{all[0], all[0]} },
		"not as the ledger":   func(all []rows.Row) []rows.Row { all[0].Voided = true; return all },
	} {
		undo := f.editLake(month(8), edit)
		f.wantRefusal(says)
		undo()
	}

	t.Log("a late event, and a correction, of which Postgres has the only copy")
	f.Write(newEvent("cust-3", month(8)))
	f.wantMonths(f.run(), lakeLacksEvents)
	f.sync()
	f.Redact(e, "detail.name", "Ada Lovelace")
	f.wantMonths(f.run(), lakeLacksAmendments)
	for size, want := range map[int64]bool{0: true, f.runner.ledger.tree.Size(): false} {
		f.Must(f.Store.View(t.Context(), "test", func(tx pgx.Tx) error {
			amended, err := amendedSince(t.Context(), tx, &Month{From: month(8)}, size)
			if amended != want {
				t.Errorf("amended since statement %d: %t", size, amended)
			}
			return err
		}))
	}
	f.sync()

	t.Log("a lake that is down")
	url := f.Settings.Lake.URL
	f.Must(os.Rename(url, url+".away"))
	f.Must(os.WriteFile(url, nil, 0o600))
	f.wantMonths(f.dryRun(), "the lake cannot be read")
	f.wantMonths(f.run(), "the lake cannot be read")
	f.Must(os.Remove(url))
	f.Must(os.Rename(url+".away", url))

	f.wantMonths(f.run(), dropped)
	f.Assert(`SELECT (statement::jsonb #>> '{drop,lake}')::bigint = seq FROM audit.ledger WHERE statement::jsonb ? 'drop'`)

	t.Log("a month that has left the lake with no statement is signed for only after a restore, and only once")
	f.sync()
	table, err := f.runner.lake.Load(t.Context(), f.ID)
	f.Must(err)
	change := table.Begin()
	for _, file := range table.Files {
		if file.Month.Equal(month(8)) {
			change.Remove(file.Name)
		}
	}
	_, err = change.Commit(t.Context())
	f.Must(err)
	f.Settings.Lake.Retention.Duration = 100 * 24 * time.Hour
	f.wantLakeMonths(f.run())
	f.Resume(1)
	f.wantLakeMonths(f.run(), dropped)
	f.Assert(`SELECT count(*) = 1 FROM audit.ledger WHERE statement::jsonb ? 'lakeDrop'`)
	f.wantLakeMonths(f.run())
}

func TestWithoutItsURLRetentionWaitsUntilTheLakeIsGivenUp(t *testing.T) {
	t.Parallel()
	f := newLakeFixture(t)
	_, _, err := ForgetLake(t.Context(), f.Store, operator, "unused")
	wantError(t, err, "has no lake")
	f.Write(newEvent("cust-1", month(9)))
	f.sync()
	withLake := f.runner
	f.Settings.Lake.URL = ""
	f.restart()
	const unknown = "this installation has a lake"
	f.wantMonths(f.run(), unknown)
	result, err := withLake.Run(t.Context())
	f.Must(err)
	f.wantMonths(result, dropped)

	t.Log("once a drop has named the lake, it takes more than deleting the catalogue's rows")
	f.Write(newEvent("cust-2", month(8)))
	f.Must(f.Store.Update(t.Context(), "test", func(tx pgx.Tx) error { return iceberg.Forget(t.Context(), tx) }))
	f.wantMonths(f.run(), unknown)

	t.Log("nor does another lake pass over the events that only the first has")
	elsewhere := *f.Settings
	elsewhere.Lake.URL = t.TempDir()
	other, err := lake.Open(&elsewhere, f.Store, f.runner.log)
	f.Must(err)
	_, err = other.Sync(t.Context(), nil)
	wantError(t, err, "put that lake back")

	_, _, err = ForgetLake(t.Context(), f.Store, operator, "unused")
	f.Must(err)
	f.ApplyRequests()
	f.wantMonths(f.run(), dropped)
	if synced, err := other.Sync(t.Context(), nil); err != nil || synced.Unarchived != 2 {
		t.Errorf("got %+v and %v, want a lake without the two dropped events", synced, err)
	}
}

func TestTheLakesRetentionObeysHoldsAndStaysDone(t *testing.T) {
	t.Parallel()
	f := newLakeFixture(t)
	redacted := newEvent("cust-2", month(21), "case=4711")
	f.Write(newEvent("cust-1", month(22), "case=4711"), redacted, newEvent("cust-3", month(20)), newEvent("cust-3", month(20)), newEvent("cust-4", month(8)))
	f.Redact(redacted, "detail.case", "")
	f.sync()
	f.wantMonths(f.run(), dropped, dropped, dropped, dropped)
	f.place(filter.Filter{Detail: []string{"case=4711"}})
	f.Settings.Lake.Retention.Duration = 365 * 24 * time.Hour
	const held, mayBeHeld = "it is under hold 1", "it is under hold 1, which a redacted event"

	undo := f.editLake(month(20), func(all []rows.Row) []rows.Row { return all[1:] })
	_, err := f.runner.Run(t.Context())
	wantError(t, err, "has 1 rows")
	undo()
	f.wantLakeMonths(f.dryRun(), held, mayBeHeld, dropped)
	const drops = `SELECT count(*) = $1 FROM (SELECT statement FROM audit.ledger UNION ALL SELECT statement FROM audit.ledger_queue) s WHERE statement::jsonb ? 'lakeDrop'`
	f.Assert(drops, 0)

	t.Log("the drop is signed before a file goes, and only once, however often the process is killed")
	for range 2 {
		f.restart()
		result, err := f.runner.Run(t.Context())
		f.Must(err)
		f.wantLakeMonths(result, held, mayBeHeld, dropped)
		if f.Assert(drops, 1); len(f.lakeFiles(month(20))) == 0 {
			t.Fatal("the files went before a sync")
		}
		f.ApplyRequests()
	}
	f.Assert(`SELECT count(*) = 1 AND min(detail ->> 'events') = '2' FROM audit.events WHERE action = 'AUDITSINK_LAKE_EVENTS_DROPPED'`)
	wantGone := func() {
		t.Helper()
		if f.sync(); len(f.lakeFiles(month(20))) > 0 || len(f.lakeFiles(month(8))) == 0 || len(f.lakeFiles(month(22))) == 0 {
			t.Fatalf("the dropped month has the files %q, or another has none", f.lakeFiles(month(20)))
		}
	}
	wantGone()

	t.Log("a late event goes in turn, and Postgres does not wait for what the lake has dropped")
	f.Write(newEvent("cust-5", month(20)))
	f.sync()
	result, err := f.runner.RunInLake(t.Context())
	f.Must(err)
	f.wantLakeMonths(result, held, mayBeHeld, dropped)
	wantGone()
	f.wantMonths(f.run(), dropped)
}

func TestTheLakesRetentionNeedsTheOperatorsPolicy(t *testing.T) {
	t.Parallel()
	f := newLakeFixture(t)
	f.Write(newEvent("cust-1", month(20)))
	f.sync()
	f.Settings.Retention.Keep.Duration, f.Settings.Lake.Retention.Duration = 0, 365*24*time.Hour
	both := f.requireOperators()
	allow := func(lakeKeep string) {
		f.sealOrder(event.Own(operator, policySet, "RETENTION", "policy", map[string]string{"keep": "1d", lakeKeepTerm: lakeKeep}), both...)
	}
	for _, lakeKeep := range []string{"", "366d"} {
		allow(lakeKeep)
		f.wantRefusal("run `auditsink retention allow --lake-retention=365d`")
	}
	allow("365d")
	f.Settings.Retention.Interval = time.Hour

	t.Log("an instance's timer signs the drop, with no retention of Postgres")
	jobs, err := Jobs(f.Settings, f.Store, f.runner.kafka, monitor.New(f.runner.log))
	f.Must(err)
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() { _ = jobs[0](ctx) })
	for signed := false; !signed; time.Sleep(10 * time.Millisecond) {
		f.Must(f.DB.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.ledger_queue WHERE statement::jsonb ? 'lakeDrop')`).Scan(&signed))
	}
	if f.sync(); len(f.lakeFiles(month(20))) > 0 {
		t.Errorf("the month has the files %q", f.lakeFiles(month(20)))
	}
	f.Assert(`SELECT count(*) = 1 FROM audit.events`)
}
