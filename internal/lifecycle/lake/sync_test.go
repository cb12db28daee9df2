package lake

import (
	"context"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"filippo.io/age"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/dev/testenv/s3test"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

func TestSyncWritesEachEventOnceAndThenNothing(t *testing.T) {
	f := newFixture(t)
	if got := f.sync(); got != (Result{}) {
		t.Errorf("an empty log gave %+v", got)
	}
	for i := range 6 {
		f.write(i%3, 60, "k=v")
	}
	writer, _ := f.As(postgres.Writer)
	var syncing sync.WaitGroup
	var added [2]int64
	for i := range added {
		l := (&fixture{writer, t}).open()
		syncing.Go(func() {
			result, err := l.Sync(t.Context(), nil)
			if added[i] = result.Added; err != nil {
				t.Error(err)
			}
		})
	}
	if syncing.Wait(); added[0]+added[1] != 360 {
		t.Errorf("two processes added %v events", added)
	}
	f.write(2, 3) // late
	if got := f.sync(); got.Added != 3 || got.Events != 363 || got.Compacted != 2 {
		t.Errorf("got %+v", got)
	}
	f.wantRows(f.inPostgres())

	analyst, _ := f.As(postgres.Analyst)
	_, err := (&fixture{analyst, t}).open().Read(t.Context())
	f.Must(err)

	before := f.files()
	if got := f.sync(); got.Added != 0 || !maps.Equal(f.files(), before) {
		t.Errorf("a sync with nothing to do changed the lake: %+v", got)
	}

	t.Log("a process that was frozen on an older version, past its lease")
	f.write(0, 5, "email=frozen@example.com")
	frozen := f.syncer()
	f.sync()
	before = f.files()
	if err := frozen.advance(t.Context()); !isContention(err) || !maps.Equal(f.files(), before) {
		t.Errorf("got %v, or it left files", err)
	}
}

func TestErasureLeavesTheValueInNoFile(t *testing.T) {
	f := newFixture(t)
	const secret = "ada@example.com"
	kept, old := f.write(0, 10, "email="+secret), f.write(3, 2, "email="+secret)
	f.write(1, 5)
	f.sync()
	f.archive()
	want := f.inPostgres()
	f.DropMonth(lifecycletest.Month(3))
	if !f.anyFileHolds(secret) {
		t.Fatal("the search does not find the value")
	}
	for _, e := range slices.Concat(kept[1:], old) {
		f.Redact(e, "detail.email", "")
	}
	f.Redact(kept[0], "detail.email", "corrected")
	f.Void(kept[1])
	f.Redact(f.write(0, 1, "email="+secret)[0], "detail.email", "")

	t.Log("a kill between the commit and the sweep")
	s := f.syncer()
	if f.Must(s.advance(t.Context())); s.result.Rewritten != 2 || !f.anyFileHolds(secret) {
		t.Fatalf("got %+v, or the older files are gone already", s.result)
	}
	if f.sync(); f.anyFileHolds(secret) {
		t.Error("a file still has the value")
	}
	for _, e := range old {
		ledger.Apply(&event.Order{Fields: map[string]*event.Correction{"detail.email": nil}}, e)
		want[e.ID] = recordOf(e)
	}
	maps.Copy(want, f.inPostgres())
	f.wantRows(want)

	t.Log("an old file that was put back")
	f.Must(os.WriteFile(filepath.Join(f.Settings.Lake.URL, "data", "copy.parquet"), []byte(secret), 0o600))
	if f.sync(); f.anyFileHolds(secret) {
		t.Error("the copy is still there")
	}

	t.Log("an old copy in a folder that is not the lake's to delete")
	stranger := filepath.Join(f.Settings.Lake.URL, "old", "copy.parquet")
	f.Must(os.Mkdir(filepath.Dir(stranger), 0o700))
	f.Must(os.WriteFile(stranger, []byte(secret), 0o600))
	f.wantSyncError("old/copy.parquet is not the lake's")
	f.Must(os.Remove(stranger))

	t.Log("a redaction that is sealed late, of an event that Postgres says is in another month")
	hidden := f.write(1, 1, "email=hidden@example.com")[0]
	f.sync()
	f.RedactUnsealed(hidden, "detail.email", "")
	f.wantSyncError("not sealed yet")
	f.Seal()
	const redate = `UPDATE audit.event_ids SET event_time = $2 WHERE event_id = $1`
	f.Exec(redate, hidden.ID, lifecycletest.Month(9))
	if f.sync(); f.anyFileHolds("hidden@") {
		t.Error("the erasure was missed")
	}
	f.Exec(redate, hidden.ID, hidden.EventTime)

	t.Log("a kill before the commit, with the value in a file that no version uses")
	orphaned := f.write(0, 1, "email=orphan@example.com")[0]
	s = f.syncer()
	var sorter rows.Sorter
	f.Must(sorter.Add(rows.Row{Event: orphaned}))
	f.Must(s.writeSorted(t.Context(), s.table.Begin(), &sorter))
	f.Redact(orphaned, "detail.email", "")
	if f.sync(); f.anyFileHolds("orphan@") {
		t.Error("the orphan still has the value")
	}

	t.Log("the lake's retention, with a late event that it does not cover")
	sealed := f.syncer().at.Size
	late := f.write(3, 1)[0]
	f.sync()
	f.State(ledger.Statement{LakeDrop: &ledger.LakeDrop{From: lifecycletest.Month(3), To: lifecycletest.Month(2), Sealed: sealed}})
	f.Redact(old[0], "detail.email", "")
	if f.sync(); f.anyFileHolds(old[0].EventID+`","source`) || !f.anyFileHolds(late.EventID) {
		t.Error("the drop took too little, or too much")
	}
	f.wantRows(f.inPostgres())
}

func TestBackfillTakesDroppedEventsFromTheArchive(t *testing.T) {
	f := newFixture(t)
	identity, err := age.GenerateX25519Identity()
	f.Must(err)
	f.Settings.Archive.Recipients = []string{identity.Recipient().String()}
	f.write(0, 4)
	old := lifecycletest.Event("old", lifecycletest.Month(3), "email=ada@example.com")
	f.Write(lifecycletest.Event("new", lifecycletest.Month(0)), old)
	f.archive()
	f.DropMonth(lifecycletest.Month(3))
	f.Redact(old, "detail.email", "") // the file is not rewritten
	f.write(3, 2)
	f.DropMonth(lifecycletest.Month(3))

	settings := f.Settings.Archive
	f.Settings.Archive.URL = ""
	f.wantSyncError("archive-url")
	if got := len(f.inLake()); got != 4 {
		t.Errorf("the lake has %d events, want the 4 from before those that it cannot have", got)
	}
	f.Settings.Archive = settings
	f.wantSyncError("archive-identity-file")

	f.Settings.Archive.IdentityFile = filepath.Join(t.TempDir(), "identity")
	f.Must(os.WriteFile(f.Settings.Archive.IdentityFile, []byte(identity.String()), 0o600))
	s := f.syncer()
	s.limits.stepStatements = 1
	if f.Must(s.advance(t.Context())); s.result.Added != 2 || f.anyFileHolds("ada@") {
		t.Errorf("got %+v, or the archive's stale value was written", s.result)
	}
	if got := f.sync(); got.Unarchived != 2 {
		t.Errorf("got %+v, want 2 that were dropped unarchived", got)
	}
	want := f.inPostgres()
	ledger.Apply(&event.Order{Fields: map[string]*event.Correction{"detail.email": nil}}, old)
	want[old.ID] = recordOf(old)
	f.wantRows(want)
}

func TestSyncTakesNothingThatWasNotSigned(t *testing.T) {
	f := newFixture(t)
	f.write(0, 2)
	f.Exec(`CREATE TABLE kept AS SELECT * FROM audit.events; CREATE TABLE kept_ledger AS SELECT * FROM audit.ledger`)
	for _, c := range []struct{ edit, says string }{
		{`UPDATE audit.events SET source_id = 'x'`, "is not as it was signed"},
		{`UPDATE audit.events SET voided = true`, "was redacted or voided"},
		{`DELETE FROM audit.events`, "is gone"},
		{`UPDATE audit.ledger SET statement = statement || ' '`, "not the one that was signed"},
	} {
		f.Exec(c.edit)
		f.wantSyncError(c.says)
		f.Exec(`DELETE FROM audit.events; INSERT INTO audit.events TABLE kept; DELETE FROM audit.ledger; INSERT INTO audit.ledger TABLE kept_ledger`)
	}
	f.Assert(`SELECT failure LIKE '%was signed%' FROM audit.lake_sync`)
	want := f.inPostgres()
	f.Exec(`UPDATE kept SET event_id = gen_random_uuid(); INSERT INTO audit.events TABLE kept`)
	f.sync()
	f.wantRows(want)
	f.Assert(`SELECT failure = '' FROM audit.lake_sync`)
}

func TestTheLakeGoesBackOnlyWithASignedResume(t *testing.T) {
	f := newFixture(t)
	kept := f.write(1, 3, "email=a")
	f.sync()
	first := &fixture{f.Backup(), t}
	lost := f.write(1, 3)
	second := &fixture{f.Backup(), t}
	f.Void(kept[0])
	f.sync() // which merges the kept and the lost into one file

	first.wantSyncError("ledger resume")
	first.Resume(1)
	first.Write(lost...)
	first.write(0, 2)
	first.sync()
	first.wantRows(first.inPostgres())

	t.Log("a later backup of the branch that was given up")
	second.Resume(2)
	second.sync()
	second.wantRows(second.inPostgres())

	t.Log("a restore that loses a drop of the lake, whose month only a new lake has again")
	second.write(0, 1)
	third := &fixture{second.Backup(), t}
	drop := func(f *fixture) {
		f.State(ledger.Statement{LakeDrop: &ledger.LakeDrop{From: lifecycletest.Month(1), To: lifecycletest.Month(0), Sealed: f.sync().Statements}})
	}
	wantEvents := func(want int64) {
		t.Helper()
		if got := third.sync().Events; got != want {
			t.Fatalf("the lake has %d events, want %d", got, want)
		}
	}
	drop(second)
	second.sync()
	third.Resume(3)
	wantEvents(1)
	f.Must(os.RemoveAll(f.Settings.Lake.URL))
	wantEvents(7)

	t.Log("a new lake leaves out what a drop covers")
	drop(third)
	f.Must(os.RemoveAll(f.Settings.Lake.URL))
	wantEvents(1)
}

func TestALakeThatHangsKeepsNothingOpen(t *testing.T) {
	f := newFixture(t)
	f.write(0, 1)
	asked := make(chan struct{}, 1)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		select {
		case asked <- struct{}{}:
		default:
		}
		<-r.Context().Done()
	}))
	defer server.Close()
	s3test.New(t).Configure(f.Settings)
	f.Settings.Lake.URL, f.Settings.Archive.Endpoint = "s3://audit/lake", server.URL
	j := &job{Lake: f.open(), keys: f.Signer.Public}
	failed := make(chan error)
	go func() { failed <- j.poll(t.Context()) }()
	<-asked
	f.Assert(`SELECT free_at > now() FROM audit.lake_sync`)
	f.Assert(`NOT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND xact_start < now() - interval '1s' AND state LIKE 'idle in%')
		AND NOT EXISTS (SELECT FROM pg_locks l JOIN pg_database d ON d.oid = l.database WHERE locktype = 'advisory' AND datname = current_database())`)
	j.watchdog.expect(0)
	lifecycletest.WantError(t, <-failed, "stopped answering")
	f.Assert(`SELECT free_at <= now() AND failure <> '' FROM audit.lake_sync`)
	if state, err := ReadState(context.Background(), f.Store); err != nil || state.LagSeconds <= 0 || state.Sealed != 1 {
		t.Errorf("got %+v, %v", state, err)
	}
}

func TestTheJobWaitsLongerUnderLoad(t *testing.T) {
	f := newFixture(t)
	j := &job{Lake: f.open()}
	e := f.write(0, 1, "k=v")[0]
	f.write(0, 1)
	wantDue := func(oldest, newest time.Duration, want bool) {
		t.Helper()
		f.Exec(`UPDATE audit.checkpoints SET signed_at = now() - CASE size WHEN 1 THEN $1::interval ELSE $2 END`, oldest, newest)
		if due, err := j.due(t.Context()); err != nil || due != want {
			t.Errorf("sealed from %s to %s ago: got %t, %v", oldest, newest, due, err)
		}
	}
	const soon = -time.Hour
	wantDue(soon, soon, false)
	wantDue(shortWait, soon, true)
	f.Exec(`UPDATE audit.batches SET events = $1`, fewEvents)
	wantDue(shortWait, soon, false)
	wantDue(shortWait, shortWait, true)
	wantDue(longWait, soon, true)
	f.Void(e)
	wantDue(shortWait, soon, true)
}
