package lake

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/parquet-go/parquet-go"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/progress"
	"github.com/auditsink/auditsink/sink/postgres"
)

// checker has few ranges and small passes, as a large lake would.
func (f *fixture) checker() checker {
	meter := progress.Start()
	f.t.Cleanup(meter.Stop)
	return checker{Options: verify.Options{Keys: f.Signer.Public, Meter: meter}, db: f.Store, ranges: 3, passEntries: 5}
}

// wantVerdict runs a check, and looks for some texts in what it prints.
func (f *fixture) wantVerdict(k checker, status verify.Status, texts ...string) *verify.Report {
	f.t.Helper()
	report, _, err := k.check(f.t.Context(), f.Settings)
	result, err := verify.Conclude(report, err)
	var out strings.Builder
	report.Print(&out)
	fmt.Fprintln(&out, report.Summary(), err)
	if result.Status != status || slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(out.String(), text) }) {
		f.t.Errorf("got %s, want %s with %q:\n%s", result.Status, status, texts, &out)
	}
	return report
}

// backUp returns a function that puts the lake's files and its catalogue back as they are now.
func (f *fixture) backUp() (putBack func()) {
	saved, row := f.t.TempDir(), ""
	f.Must(os.CopyFS(saved, os.DirFS(f.Settings.Lake.URL)))
	f.Must(f.DB.QueryRow(f.t.Context(), `SELECT metadata_location FROM audit.iceberg_tables`).Scan(&row))
	return func() {
		f.Must(os.RemoveAll(f.Settings.Lake.URL))
		f.Must(os.CopyFS(f.Settings.Lake.URL, os.DirFS(saved)))
		f.Exec(`UPDATE audit.iceberg_tables SET metadata_location = $1`, row)
	}
}

// fileWith returns the first file of an event's month.
func (f *fixture) fileWith(e *event.Event) iceberg.File {
	files := f.syncer().table.Files
	return files[slices.IndexFunc(files, func(file iceberg.File) bool { return file.Month.Equal(rows.MonthOf(e.EventTime)) })]
}

// forge commits a version that is flawless but for what edit makes of an event's row.
func (f *fixture) forge(e *event.Event, edit func(rows.Row) []rows.Row) {
	ctx, s := f.t.Context(), f.syncer()
	change := s.table.Begin()
	f.Must(s.rewriteFile(ctx, change, f.fileWith(e), func(chunk []rows.Row) ([]rows.Row, error) {
		i := slices.IndexFunc(chunk, func(r rows.Row) bool { return r.ID == e.ID })
		return slices.Replace(chunk, i, i+1, edit(chunk[i])...), nil
	}))
	f.Must(s.commit(ctx, change, s.at))
}

func (f *fixture) editFile(name string, edit func([]byte) []byte) {
	path := filepath.Join(f.Settings.Lake.URL, name)
	data, _ := os.ReadFile(path) // a test may add a file
	f.Must(os.WriteFile(path, edit(data), 0o600))
}

// rewriteElsewhere writes a Parquet file again with another library, and replaces a text in it.
func (f *fixture) rewriteElsewhere(data []byte, old, text string) []byte {
	reader := parquet.NewReader(bytes.NewReader(data))
	all := make([]parquet.Row, reader.NumRows())
	_, _ = reader.ReadRows(all) // it ends with io.EOF
	for _, row := range all {
		for i, v := range row {
			if v.Kind() == parquet.ByteArray && v.String() == old {
				row[i] = parquet.ValueOf(text).Level(v.RepetitionLevel(), v.DefinitionLevel(), v.Column())
			}
		}
	}
	var out bytes.Buffer
	writer := parquet.NewWriter(&out, reader.Schema(), parquet.Compression(&parquet.Snappy))
	_, err := writer.WriteRows(all)
	f.Must(err)
	f.Must(writer.Close())
	return out.Bytes()
}

func TestVerifyNamesEachKindOfTampering(t *testing.T) {
	f := newFixture(t)
	e, amended := f.write(2, 1, "amount=only-here", "email=a@example.com")[0], f.write(2, 8, "email=b@example.com")
	f.write(1, 8)
	unamended := *amended[0]
	f.Redact(amended[0], "detail.email", "")
	f.Redact(amended[1], "detail.email", "right@example.com")
	f.Void(amended[2])
	f.sync()
	analyst, _ := f.As(postgres.Analyst)
	k := f.checker()
	k.db = analyst.Store
	f.wantVerdict(k, verify.Intact, "Intact: 20 events", "1 redactions (1 not verified), 1 corrections")

	const hint = "metadata/version-hint.text"
	id, added, file, putBack := e.ID.String(), uuid.New(), f.fileWith(e), f.backUp()
	current := strings.TrimSpace(f.files()[filepath.Join(f.Settings.Lake.URL, hint)])
	metadata := "metadata/" + current + ".metadata.json"
	edit := func(e *event.Event, fn func(*rows.Row)) func() {
		return func() { f.forge(e, func(r rows.Row) []rows.Row { fn(&r); return []rows.Row{r} }) }
	}
	erase := func(r *rows.Row) {
		ledger.Apply(&event.Order{Fields: map[string]*event.Correction{"detail.email": nil}}, r.Event)
	}
	for _, c := range []struct {
		tamper func()
		// findings is how many there must be, or 0 for any number.
		findings int64
		want     string
	}{
		{edit(e, func(r *rows.Row) { r.Action = "DELETED" }), 1, id + " was changed in the lake"},
		{edit(e, func(r *rows.Row) { r.Salt = nil }), 1, id + " was changed in the lake"},
		{edit(e, func(r *rows.Row) { r.LedgerIndex++ }), 0, id},
		{edit(e, func(r *rows.Row) { r.LedgerIndex = 1000 }), 2, id + " has the ledger_index 1000"},
		{edit(e, func(r *rows.Row) { r.Voided = true }), 1, id + " was changed in the lake under cover"},
		{edit(e, erase), 1, id + " was changed in the lake under cover"},
		{edit(amended[0], func(r *rows.Row) { r.Event = &unamended }), 1, amended[0].EventID + " was changed back"},
		{edit(amended[1], erase), 1, amended[1].EventID + " was changed back"},
		{edit(amended[2], func(r *rows.Row) { r.Voided = false }), 1, amended[2].EventID + " was changed back"},
		{func() { f.forge(e, func(rows.Row) []rows.Row { return nil }) }, 1, id + " of " + e.EventTime.Format(time.RFC3339) + " is missing"},
		{func() { f.forge(e, func(r rows.Row) []rows.Row { return []rows.Row{r, r} }) }, 1, id + " is in the lake twice"},
		{func() {
			f.forge(e, func(r rows.Row) []rows.Row {
				forged := *r.Event
				forged.ID = added
				return []rows.Row{r, {Event: &forged, LedgerIndex: r.LedgerIndex}}
			})
		}, 1, added.String() + " is in the lake, and not in statement"},
		{func() { f.Must(os.Remove(filepath.Join(f.Settings.Lake.URL, file.Name))) }, 10, file.Name + " of the lake, with 9 rows, is missing"},
		{func() { f.editFile(file.Name, func(b []byte) []byte { return b[:len(b)/2] }) }, 10, file.Name + " of the lake: the file is damaged"},
		{func() {
			f.editFile(file.Name, func(b []byte) []byte { return f.rewriteElsewhere(b, "only-here", "changed") })
		}, 2, id + " was changed in the lake"},
		{func() {
			f.editFile(file.Name, func(b []byte) []byte { return f.rewriteElsewhere(b, "acc-of-c6", "zzz") })
		}, 3, amended[6].EventID + " is outside the bounds of its file"},
		{func() {
			other := f.files()[filepath.Join(f.Settings.Lake.URL, f.syncer().table.Files[1].Name)]
			f.editFile(file.Name, func([]byte) []byte { return []byte(other) })
		}, 0, "is filed under another month"},
		{func() {
			f.editFile(metadata, func(b []byte) []byte { return bytes.Replace(b, []byte(`"name":"action"`), []byte(`"name":"other"`), 1) })
		}, 1, "has another schema"},
		{func() { f.Must(os.Remove(filepath.Join(f.Settings.Lake.URL, metadata))) }, 0, "TAMPERED"},
		{func() { f.Must(os.RemoveAll(f.Settings.Lake.URL)) }, 1, "the lake is gone"},
		{func() { f.editFile(hint, func([]byte) []byte { return []byte("7") }) }, 1, "version-hint.text is missing or stale"},
		{func() { f.editFile("metadata/v"+current+".metadata.json", func([]byte) []byte { return nil }) }, 1, "DuckDB would read"},
		{func() {
			f.Exec(`UPDATE audit.iceberg_tables SET metadata_location = 'file:///elsewhere/metadata/1.metadata.json'`)
		}, 1, "the catalogue names"},
		{func() {
			s := f.syncer()
			s.at.Root[0]++
			f.Must(s.commit(t.Context(), s.table.Begin(), s.at))
		}, 1, "that are not the start of the ledger"},
	} {
		c.tamper()
		if report := f.wantVerdict(k, verify.Tampered, c.want); c.findings > 0 && report.Problems != c.findings {
			t.Errorf("%s: want %d findings, got %v", c.want, c.findings, report.Findings)
		}
		putBack()
	}

	t.Log("the version that only DuckDB reads is checked too")
	f.forge(e, func(rows.Row) []rows.Row { return nil })
	forged := f.files()[filepath.Join(f.Settings.Lake.URL, hint)]
	f.forge(amended[3], func(r rows.Row) []rows.Row { return []rows.Row{r, {Event: e}} })
	f.editFile(hint, func([]byte) []byte { return []byte(forged) })
	f.wantVerdict(k, verify.Tampered, "in the version that the hint names, event "+id)
	putBack()

	t.Log("a time range, and another key")
	f.forge(e, func(rows.Row) []rows.Row { return nil })
	k.From = filter.Time{Time: lifecycletest.Month(1)}
	f.wantVerdict(k, verify.Intact, "Intact: 11 events")
	k.Keys = ledgertest.NewKey(t).Public
	f.wantVerdict(k, verify.Tampered, "no checkpoint by a given key")
	if report, _, err := Compare(t.Context(), f.Settings, f.Store, k.Meter); err != nil || report.Problems != 1 {
		t.Errorf("with no keys: %v, %v", report.Findings, err)
	}
}

func TestVerifyTellsLagAndRetentionFromLoss(t *testing.T) {
	f := newFixture(t)
	k := f.checker()
	f.write(5, 4)
	f.DropMonth(lifecycletest.Month(5))
	f.wantVerdict(k, verify.Unchecked, "there is no lake")
	if _, pending, err := Compare(t.Context(), f.Settings, f.Store, k.Meter); err != nil || pending != 4 {
		t.Errorf("before the first sync: %d, %v", pending, err)
	}
	f.Write(lifecycletest.Event("a", lifecycletest.Month(4)), lifecycletest.Event("b", lifecycletest.Month(3)))
	kept := f.write(2, 3, "email=a@example.com")
	f.sync()
	f.wantVerdict(k, verify.Intact, "Intact: 5 events; retention has removed 4 more")

	rollBack := f.backUp()
	f.write(2, 2)
	f.Redact(kept[0], "detail.email", "")
	f.wantVerdict(k, verify.Intact, "Intact: 5 events", "behind the ledger, with 3 events and 1 redactions")
	f.sync()

	t.Log("the lake's own retention, before and after the lake has taken it in")
	drop := func(ago int) {
		f.State(ledger.Statement{LakeDrop: &ledger.LakeDrop{From: lifecycletest.Month(ago), To: lifecycletest.Month(ago - 1), Sealed: f.syncer().at.Size, Time: time.Now()}})
	}
	drop(4)
	f.wantVerdict(k, verify.Intact, "Intact: 8 events; retention has removed 4 more", "1 drops from the lake")
	f.sync()
	drop(3)
	f.wantVerdict(k, verify.Intact, "Intact: 7 events; retention has removed 5 more")
	f.sync()

	t.Log("a drop from Postgres excuses nothing that the lake had")
	f.State(ledger.Statement{Drop: &ledger.Drop{From: lifecycletest.Month(2), To: lifecycletest.Month(1), BeforeBatch: 1000, Lake: f.syncer().at.Size}})
	f.wantVerdict(k, verify.Intact, "Intact: 6 events; retention has removed 6 more")
	f.forge(kept[1], func(rows.Row) []rows.Row { return nil })
	f.wantVerdict(k, verify.Tampered, kept[1].EventID+" of")
	rollBack()
	f.wantVerdict(k, verify.Tampered, "a signed drop says that it had")
}

func TestVerifyGoesOnWhenAnErasureSweepsItsFiles(t *testing.T) {
	f := newFixture(t)
	events := f.write(1, 5, "email=a@example.com")
	f.sync()
	k := f.checker()
	k.store = f.open().store
	before, err := k.look(t.Context())
	f.Must(err)
	f.write(1, 5)
	f.Redact(events[0], "detail.email", "")
	f.sync()
	ofLedger := new(verify.Report)
	c, err := k.compare(t.Context(), before, ofLedger)
	if err != nil || c.view == before || ofLedger.Problems+c.report.Problems > 0 || c.report.Events != 5 {
		t.Errorf("%d events, %v, %v, %v", c.report.Events, ofLedger.Findings, c.report.Findings, err)
	}
}

func TestVerifyAfterARestore(t *testing.T) {
	f := newFixture(t)
	f.write(1, 3)
	f.sync()
	restored := &fixture{f.Backup(), t}
	f.write(1, 3)
	f.sync()
	k := restored.checker()
	restored.wantVerdict(k, verify.Tampered, "auditsink lake sync")
	restored.Resume(1)
	restored.write(1, 2)
	restored.sync()
	restored.wantVerdict(k, verify.Intact, "Intact: 5 events")
}
