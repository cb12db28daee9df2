package ledger_test

import (
	"flag"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"
	"pgregory.net/rapid"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// checkSeeded runs a property from a fixed seed, unless -rapid.seed gives another.
func checkSeeded(t *testing.T, property func(*rapid.T)) {
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		ledgertest.Must(t, flag.Set("rapid.seed", "1"))
	}
	rapid.Check(t, property)
}

// amendAtRandom carries out one to four orders on e, and returns their statements.
func amendAtRandom(t *rapid.T, e *event.Event) (all ledger.Amendments) {
	var paths []string
	for f := range e.Fields {
		paths = append(paths, f.Path())
	}
	for range rapid.IntRange(1, 4).Draw(t, "orders") {
		order := &event.Order{Event: e.ID, By: uuid.New(), Void: rapid.Bool().Draw(t, "void"), Fields: map[string]*event.Correction{}}
		for _, path := range rapid.SliceOfN(rapid.SampledFrom(paths), 1, 3).Draw(t, "paths") {
			if order.Fields[path] = nil; rapid.Bool().Draw(t, "correct") {
				salt := uuid.New()
				order.Fields[path] = &event.Correction{Value: rapid.StringN(1, 5, -1).Draw(t, "value"), Salt: salt[:]}
			}
		}
		ledger.Apply(order, e)
		all = all.With(ledger.AmendOf(order))
	}
	return all
}

func TestAmendmentsKeepTheHashAndNeedTheirStatements(t *testing.T) {
	checkSeeded(t, func(t *rapid.T) {
		e := ledgertest.Event(1)
		entry := ledger.EntryOf(e)
		all := amendAtRandom(t, e)
		if _, err := ledger.RecordOf(e).Stored(); err != nil || ledger.EntryOf(e) != entry {
			t.Fatalf("the amended event has another hash, or is refused: %v", err)
		}
		if !all.Authorise(e) || !all.Applied(e) {
			t.Fatal("the event does not match its own statements")
		}
		if ledger.Amendments(nil).Authorise(e) {
			t.Fatal("the event is justified without statements")
		}
		if len(all.With(all[0])) != len(all) {
			t.Fatal("a statement that was queued again counts twice")
		}
		if e.Voided = !e.Voided; all.Authorise(e) && all.Applied(e) {
			t.Fatal("changing the voided mark goes unnoticed")
		}
		e.Voided = !e.Voided

		f := rapid.SampledFrom(slices.Collect(e.Fields)).Draw(t, "edited")
		f.Value, f.Null = "a forged value", false
		if e.Set(f); ledger.EntryOf(e) == entry && all.Authorise(e) {
			t.Fatalf("editing %s goes unnoticed", f.Path())
		}
	})
}

func TestEraseBringsAnOlderCopyInLine(t *testing.T) {
	checkSeeded(t, func(t *rapid.T) {
		current, older := ledgertest.Event(1), ledgertest.Event(1)
		all, entry := amendAtRandom(t, current), ledger.EntryOf(older)
		if all.Applied(older) || !all.Erase(older) || all.Erase(older) || all.Erase(current) {
			t.Fatal("Erase must change the older copy once, and the current one never")
		}
		if ledger.EntryOf(older) != entry || !all.Authorise(older) || older.Voided != current.Voided {
			t.Fatal("the erased copy does not verify")
		}
		for f := range older.Fields {
			if slices.Contains(current.Redacted, f.Path()) && !f.Null {
				t.Fatalf("%s still has the value %q", f.Path(), f.Value)
			}
		}
	})
}

func TestADropCoversItsPeriodAndEarlierBatchesOnly(t *testing.T) {
	from := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	drop := ledger.Drop{From: from, To: from.AddDate(0, 1, 0), BeforeBatch: 5}
	for _, c := range []struct {
		batch int64
		at    time.Time
		want  bool
	}{{4, from, true}, {4, drop.To.Add(-1), true}, {5, from, false}, {4, from.Add(-1), false}, {4, drop.To, false}} {
		if got := drop.Covers(c.batch, c.at); got != c.want {
			t.Errorf("batch %d at %s: got %t", c.batch, c.at, got)
		}
	}
}
