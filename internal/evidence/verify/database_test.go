package verify

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/progress"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// fixture is a sealed log of two batches of three events, each with a checkpoint.
type fixture struct {
	*ledgertest.Log
	january, february []*event.Event
	first, last       *ledger.Checkpoint
	options           Options
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	f := &fixture{Log: ledgertest.New(t)}
	f.january, f.first = f.AddBatch(time.January, 3), f.Seal()
	f.february, f.last = f.AddBatch(time.February, 3), f.Seal()
	f.options = Options{Keys: f.Key.Public, Meter: progress.Start()}
	f.options.Meter.Stop()
	return f
}

// verify returns the report, and its text.
func (f *fixture) verify() (*Report, string) {
	f.T.Helper()
	report, err := Database(f.T.Context(), f.Store, f.options)
	ledgertest.Must(f.T, err)
	var text strings.Builder
	report.Print(&text)
	return report, text.String()
}

// wantIntact requires no finding, and a phrase in the notices or the summary.
func (f *fixture) wantIntact(phrase string) {
	f.T.Helper()
	if report, text := f.verify(); report.Problems > 0 || !strings.Contains(text+report.Summary(), phrase) {
		f.T.Errorf("want no finding, and %q:\n%s%s", phrase, text, report.Summary())
	}
}

// wantTampered requires a finding with the phrase, and that exactly these events are named.
func (f *fixture) wantTampered(phrase string, events ...*event.Event) {
	f.T.Helper()
	report, text := f.verify()
	var named, want []string
	for _, finding := range report.Findings {
		named = append(named, uuid.UUIDs(finding.Events).Strings()...)
	}
	for _, e := range events {
		want = append(want, e.ID.String())
	}
	slices.Sort(named)
	slices.Sort(want)
	found := slices.ContainsFunc(report.Findings, func(finding Finding) bool { return strings.Contains(finding.Problem, phrase) })
	if !found || !slices.Equal(slices.Compact(named), want) {
		f.T.Errorf("want the finding %q, and the events %s:\n%s", phrase, want, text)
	}
}

func (f *fixture) forgeEvent(batchID int64) *event.Event {
	e := ledgertest.Event(time.January)
	e.BatchID = batchID
	f.Replace(e)
	return e
}

func TestChangedRowsAreNamed(t *testing.T) {
	f := newFixture(t)
	f.AddBatch(time.March, 2)
	f.wantIntact("Intact: 8 events, of which 2 are signed and not yet sealed; by " + f.last.String())

	f.Exec(`DELETE FROM audit.events WHERE event_id = $1`, f.january[0].ID)
	f.wantTampered("was deleted", f.january[0])
	f.Exec(`UPDATE audit.events SET action = 'DELETED' WHERE event_id = $1`, f.january[1].ID)
	f.wantTampered("was changed", f.january[:2]...)
	f.Exec(`INSERT INTO audit.events SELECT * FROM audit.events WHERE event_id = $1`, f.january[2].ID)
	named := append(f.january, f.forgeEvent(f.january[0].BatchID))
	f.wantTampered("forged, copied or moved", named...)
	f.wantTampered("is in no batch", append(named, f.forgeEvent(9999))...)
}

func TestOnlyEventsInTheRangeAreRead(t *testing.T) {
	f := newFixture(t)
	bound := f.february[0].EventTime
	f.Exec(`UPDATE audit.events SET action = 'DELETED' WHERE event_id = $1`, f.february[0].ID)
	f.options.From.Time = bound
	f.wantTampered("was changed", f.february[0])
	f.options.From.Time, f.options.To.Time = time.Time{}, bound
	f.wantIntact("Intact: 3 events")
	// An event that is moved out of the range is missing from it.
	f.Exec(`UPDATE audit.events SET event_time = $2 WHERE event_id = $1`, f.january[0].ID, bound)
	f.wantTampered("was deleted", f.january[0])
}

func TestOnlyASignedDropAccountsForMissingEvents(t *testing.T) {
	f := newFixture(t)
	f.Exec(`DROP TABLE ` + ledgertest.Column[string](f.Log, `SELECT tableoid::regclass::text FROM audit.events ORDER BY event_time`)[0])
	f.wantTampered("was deleted", f.january...)
	drop := ledger.Statement{Drop: &ledger.Drop{To: f.february[0].EventTime, BeforeBatch: 9999}}
	f.Enqueue(drop, ledgertest.NewKey(t))
	f.wantTampered("not signed by any of the given keys")

	f.Exec(`DELETE FROM audit.ledger_queue`)
	f.Enqueue(drop, f.Key)
	f.Seal()
	f.wantIntact("Intact: 3 events; retention has removed 3 more")
	f.Exec(`DELETE FROM audit.events`)
	f.wantTampered("was deleted", f.february...)
}

func TestAnAmendmentNeedsItsStatementAndCannotBeUndone(t *testing.T) {
	f := newFixture(t)
	e, original := f.january[0], *f.january[0]
	f.Amend(e, event.Order{Fields: map[string]*event.Correction{"message": nil}})
	f.wantIntact("Intact: 6 events")
	f.Seal()
	e.Voided = true
	f.Replace(e)
	f.wantTampered("under cover of a redaction or a voiding", e)
	f.Replace(&original)
	f.wantTampered("was changed back", e)
}

func TestForgedAndDeletedBatches(t *testing.T) {
	f := newFixture(t)
	f.Exec(ledgertest.CopyFirstStatement)
	f.wantTampered("more than one statement")
	f.Exec(`UPDATE audit.ledger_queue SET batch_id = 9998`)
	f.wantTampered("filed under another batch")
	f.Exec(`DELETE FROM audit.ledger_queue`)

	forged := f.forgeEvent(9999)
	f.Exec(`INSERT INTO audit.batches VALUES (9999, now(), 1, 0, 0, '')`)
	f.Enqueue(f.RehashBatch(9999), ledgertest.NewKey(t))
	f.wantTampered("batch 9999 is not signed", forged)

	id := f.january[0].BatchID
	f.Exec(`WITH events AS (DELETE FROM audit.events WHERE batch_id = $1) DELETE FROM audit.batches WHERE batch_id = $1`, id)
	f.wantTampered("none of its rows is left", forged)
	f.Exec(`DELETE FROM audit.ledger WHERE batch_id = $1`, id)
	f.wantTampered("statement 0 was changed, moved or removed", forged)
}

func TestReorderedStatementsAndAChangedCheckpoint(t *testing.T) {
	f := newFixture(t)
	f.Exec(`UPDATE audit.ledger SET seq = -1 - seq; UPDATE audit.ledger SET seq = 2 + seq`)
	f.RehashTree()
	f.wantTampered("contradicts " + f.first.String())
	f.Exec(`UPDATE audit.checkpoints SET note = replace(note, 'time 2', 'time 1')`)
	f.wantTampered("the stored checkpoint of 2 statements was changed")
}

func TestRecomputingEveryHashDoesNotHideAChange(t *testing.T) {
	f := newFixture(t)
	f.Exec(`UPDATE audit.events SET source_id = 'someone else' WHERE event_id = $1`, f.february[0].ID)
	f.RehashBatch(f.february[0].BatchID)
	f.wantTampered("was deleted or rewritten", f.february...)
	f.RehashAll()
	f.wantTampered("contradicts", f.february...)
	f.Exec(`TRUNCATE audit.checkpoints`)
	f.wantTampered("is not signed", f.february...)

	forger := ledgertest.NewKey(t)
	f.Forge(forger)
	f.wantTampered("no checkpoint by a given key", append(f.january, f.february...)...)
	// Only its key, and a checkpoint saved before, give the forgery away.
	f.options.Keys = forger.Public
	f.wantIntact("Intact: 6 events")
	f.options.Saved = []*ledger.Checkpoint{f.last}
	f.wantTampered("which was saved: it was rewritten")
}

func TestARollbackShowsAgainstAnExternalCheckpoint(t *testing.T) {
	f := newFixture(t)
	f.RollBack(1)
	f.wantIntact("a cut tail or a rollback would not show")
	f.options.Published = []*ledger.Checkpoint{f.last, f.first}
	f.wantTampered("which was published: its tail was cut")

	// Resuming accounts for the published checkpoint, but never for a saved one.
	f.Enqueue(ledger.Statement{Resume: &ledger.Resume{Era: 1, Kept: 1, Abandoned: f.last.Note}}, f.Key)
	f.Seal()
	f.wantIntact("resumed the ledger as era 1")
	f.options.Saved = []*ledger.Checkpoint{f.last}
	f.wantTampered("which was saved")
}

func TestWhatCannotBeCheckedIsAnErrorAndNoFinding(t *testing.T) {
	f := newFixture(t)
	want := func(target error) {
		if report, err := Database(t.Context(), f.Store, f.options); !errors.Is(err, target) || report.Problems > 0 {
			t.Errorf("got %v and %v, want %v", report.Findings, err, target)
		}
	}
	const newer = `{"version":2}`
	f.Exec(`INSERT INTO audit.ledger_queue (statement) VALUES ($1)`, newer)
	f.wantTampered("a statement is malformed")
	signature, err := f.Key.SignStatement(newer)
	ledgertest.Must(t, err)
	f.Exec(`UPDATE audit.ledger_queue SET signature = $1`, signature)
	want(ledger.ErrNewerFormat)

	f.Exec(`DELETE FROM audit.ledger_queue`)
	f.RollBack(0)
	want(ErrNothingSigned)
}
