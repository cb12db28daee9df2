package archive

import (
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/progress"
)

func (a *testArchive) loadInto(log *lifecycletest.Log, within filter.Range) *verify.Report {
	a.t.Helper()
	loader := &Loader{DB: log.Store, Keys: a.keys, Range: within, Meter: progress.Start()}
	defer loader.Meter.Stop()
	report, err := loader.Load(a.t.Context(), a.store)
	must(a.t, err)
	return report
}

func TestLoadTakesTheEventsInRangeFromFilesThatVerify(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.Write(newEvent("before", month(2).Add(-time.Microsecond)), newEvent("first", month(2), "a=b"))
	f.flush()
	f.Write(newEvent("last", month(1).Add(-time.Microsecond)), newEvent("after", month(1)))
	f.flush()
	const loaded = `SELECT array_agg(source_id::text ORDER BY event_time) = $1 FROM audit.loaded_events`
	f.loadInto(f.Log, filter.Range{From: filter.Time{Time: month(2)}, To: filter.Time{Time: month(1)}})
	f.Assert(loaded, []string{"first", "last"})
	f.loadInto(f.Log, filter.Range{})
	f.Assert(`SELECT count(*) = 4 FROM (TABLE audit.events INTERSECT TABLE audit.loaded_events) same`)

	must(t, Unload(t.Context(), f.Store))
	// The edit is in the file's last event, so the one before it looks valid until then.
	f.edit(f.files()[1], `acc-of-after`, `acc-forged`)
	if report := f.loadInto(f.Log, filter.Range{}); report.Problems != 1 {
		t.Errorf("want one finding, got:\n%s", printed(report))
	}
	f.Assert(loaded, []string{"before", "first"})
}

func TestLoadNeverBringsBackARedactedValue(t *testing.T) {
	t.Parallel()
	f, fresh := newFixture(t), lifecycletest.New(t)
	e := newEvent("cust-1", month(1), "email=ada@example.com")
	f.Write(e)
	f.flush()
	file := f.files()[0].text
	original := f.read(file)
	wantEmail := func(log *lifecycletest.Log, want *string) {
		t.Helper()
		f.loadInto(log, filter.Range{})
		log.Assert(`SELECT corrected AND detail ->> 'email' IS NOT DISTINCT FROM $2 FROM audit.loaded_events WHERE event_id = $1`, e.ID, want)
	}

	t.Log("the database knows more than the archive")
	f.Redact(e, "detail.email", "first")
	wantEmail(f.Log, new("first"))

	t.Log("a fresh database learns of the amendment from a later file, which lacks the correction's value")
	f.flush()
	wantEmail(fresh, nil)

	t.Log("the event's file has a correction whose statement is not archived yet")
	f.Redact(e, "detail.email", "second")
	f.rewrite(NewRewriter(f.Store, f.store), false, nil)
	wantEmail(fresh, new("second"))
	f.write(file, original)
	wantEmail(fresh, nil)
}
