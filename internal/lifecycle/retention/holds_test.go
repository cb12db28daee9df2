package retention

import (
	"fmt"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/hold"
)

func (f *fixture) place(by filter.Filter) Placed {
	f.t.Helper()
	vocabulary, err := f.Store.Vocabulary(f.t.Context(), &by)
	f.Must(err)
	selection, err := by.Resolve(vocabulary)
	f.Must(err)
	hold, err := PlaceHold(f.t.Context(), f.Store, selection, false, operator, "a case")
	f.Must(err)
	f.ApplyRequests()
	return hold
}

func (f *fixture) hold(by filter.Filter) int64 { return f.place(by).ID }

func (f *fixture) release(id int64) {
	f.t.Helper()
	_, err := ReleaseHold(f.t.Context(), f.Store, id, operator, "closed")
	f.Must(err)
	f.ApplyRequests()
}

func (f *fixture) inForce() hold.List {
	f.t.Helper()
	holds, err := Holds(f.t.Context(), f.Store, false)
	f.Must(err)
	return holds
}

func TestAHoldKeepsExactlyTheMonthsThatItsFilterMatches(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	// This text has everything that SQL, format() or an array literal would interpret.
	const awkward = `o'brien %1$s %L $2 \ {a,"b"} NULL`
	held, other := newEvent(awkward, month(8), "case="+awkward), newEvent("cust-2", month(7), "case=other")
	held.Service, held.Origin = "Cards", "topic"
	f.Write(held, other)
	f.archive()

	var many []string // more than nine placeholders
	for i := range 6 {
		many = append(many, fmt.Sprint("CUSTOMER/nobody-", i))
	}
	for _, by := range []filter.Filter{
		{SourceID: []string{awkward}},
		{SourceID: []string{"NULL", awkward}},
		{Event: []string{held.EventID}},
		{Service: []string{"cards"}, Action: []string{"viewed,deleted"}},
		{Detail: []string{"case=" + awkward}},
		{Entity: append(many, "CUSTOMER/"+awkward)},
		{Range: filter.Range{To: filter.Time{Time: month(7)}}},
	} {
		id := f.hold(by)
		result := f.dryRun()
		if f.wantMonths(result, fmt.Sprint("it is under hold ", id), dropped); result.overdueMonths() != 0 {
			t.Error("a held month counts as overdue")
		}
		// Go must read the condition as Postgres does.
		f.Assert(`SELECT format(condition, VARIADIC arguments) = $2 FROM audit.holds WHERE hold_id = $1`, id, f.inForce()[0].Condition)
		if holds := f.inForce(); len(holds.OnEvent(held)) != 1 || len(holds.OnEvent(other)) != 0 || holds[0].Note != "" {
			t.Errorf("%+v does not cover just the held event", holds[0])
		}
		f.release(id)
	}
	id := f.hold(filter.Filter{SourceID: []string{"' OR true --"}})
	f.wantMonths(f.run(), dropped, dropped)

	inForce, err := Holds(t.Context(), f.Store, false)
	f.Must(err)
	all, err := Holds(t.Context(), f.Store, true)
	f.Must(err)
	if len(inForce) != 1 || inForce[0].ID != id || inForce[0].Condition != `(source_id = ''' OR true --')` || len(all) != 8 {
		t.Errorf("the holds in force are %+v, of %d", inForce, len(all))
	}
	_, err = ReleaseHold(t.Context(), f.Store, 1, operator, "again")
	wantError(t, err, "is not in force")
	_, err = ReleaseHold(t.Context(), f.Store, id, operator, " ")
	wantError(t, err, "--reason")
	_, err = PlaceHold(t.Context(), f.Store, new(filter.Selection), false, operator, " ")
	wantError(t, err, "--reason")
	f.Assert(`NOT EXISTS (SELECT FROM audit.ledger WHERE statement LIKE '%brien%')`)
}

func TestAHoldBindsWhateverBecomesOfItsRow(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.Write(newEvent("cust-1", month(9)), newEvent("cust-1", month(8)), newEvent("cust-2", month(7)))
	f.archive()
	f.hold(filter.Filter{Range: filter.Range{From: filter.Time{Time: month(8)}}, SourceID: []string{"cust-1"}})
	f.Exec(`CREATE TABLE public.saved AS TABLE audit.holds`)
	const held, changed = "it is under hold 1 (", "its row was changed"
	for _, c := range []struct{ edit, note string }{
		{`UPDATE audit.holds SET released_at = now()`, "its row says that it was released"},
		{`UPDATE audit.holds SET condition = 'false'`, changed},
		{`UPDATE audit.holds SET arguments[2] = 'nobody'`, changed},
		{`UPDATE audit.holds SET during = 'empty'`, changed},
		{`UPDATE audit.holds SET arguments[2] = NULL`, changed},
		{`UPDATE audit.holds SET reason = 'a test'`, changed},
		{`UPDATE audit.holds SET event_id = NULL, released_at = now()`, "its row is gone"},
		{`DELETE FROM audit.holds`, "its row is gone"},
	} {
		t.Log(c.edit)
		f.Exec(`TRUNCATE audit.holds; INSERT INTO audit.holds OVERRIDING SYSTEM VALUE TABLE public.saved; ` + c.edit)
		f.wantMonths(f.dryRun(), dropped, held+c.note, dropped)
		if holds := f.inForce(); len(holds) != 1 || !strings.Contains(holds[0].Condition, "cust-1") || holds[0].Reason != "a case" {
			t.Errorf("the holds in force are %+v", holds)
		}
	}

	f.Exec(`UPDATE audit.events SET detail = jsonb_set(detail, '{condition}', '"(source_id = ''nobody'')"') WHERE action = 'AUDITSINK_HOLD_PLACED'`)
	const whole = held + "its row is gone, and its own event is gone or was changed, so it keeps its whole time range"
	f.wantMonths(f.run(), dropped, whole, whole)

	// With its row back, it needs no event.
	f.Exec(`DELETE FROM audit.events WHERE action = 'AUDITSINK_HOLD_PLACED'; INSERT INTO audit.holds OVERRIDING SYSTEM VALUE TABLE public.saved`)
	f.wantMonths(f.run(), "it is under hold 1", dropped)
	f.Exec(`DELETE FROM audit.holds`)
	f.release(1)
	f.wantMonths(f.run(), dropped)
}

func TestAHoldThatARestoreLostCanBeDismissed(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.Write(newEvent("cust-1", month(8)))
	f.archive()
	f.hold(filter.Filter{})
	lost := f.inForce()[0].Event
	_, err := DismissHold(t.Context(), f.Store, lost, operator, "too early")
	wantError(t, err, "not that of a lost hold")

	// After a restore and its refill, the hold's row is not there, and its id is free.
	f.Exec(`TRUNCATE audit.holds RESTART IDENTITY`)
	f.release(f.hold(filter.Filter{}))
	f.wantMonths(f.run(), "it is under hold 1 (its row is gone)")

	_, err = DismissHold(t.Context(), f.Store, lost, operator, "not needed")
	f.Must(err)
	f.wantMonths(f.run(), "it is under hold 1") // the release is not sealed yet
	f.ApplyRequests()
	f.wantMonths(f.run(), dropped)
}

func TestAStoredConditionIsNeverRunByRetentionItself(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.Write(newEvent("cust-1", month(8)))
	f.archive()
	f.Exec(`INSERT INTO audit.holds (during, condition, arguments, reason, placed_by) VALUES ('(,)', '(1 / 0 = %9$s)', '{}', '', '')`)
	f.wantMonths(f.run(), "it is under hold 1 (its condition is none that a filter makes")
	f.release(1)
	f.wantMonths(f.run(), dropped)
}

func TestAHeldMonthIsNotSearchedAgain(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.Write(newEvent("cust-1", month(8)))
	f.archive()
	id := f.hold(filter.Filter{SourceID: []string{"cust-1"}})
	f.wantMonths(f.run(), "it is under hold")
	// A second search would now find no held event, and then fail on the changed one.
	f.Exec(`UPDATE audit.events SET source_id = 'nobody' WHERE source_id = 'cust-1'`)
	f.wantMonths(f.run(), "it is under hold")
	f.release(id)
	f.wantRefusal("is not as the ledger has it")
}

func TestAnInstanceRefusesAnOrderThatAHoldStops(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	held, other := newEvent("cust-1", month(1), "email=a@example.com"), newEvent("cust-2", month(1), "email=b@example.com")
	f.Write(held, other)
	selection, err := (&filter.Filter{SourceID: []string{"cust-1"}}).Resolve(new(filter.Vocabulary))
	f.Must(err)
	_, err = PlaceHold(t.Context(), f.Store, selection, true, operator, "a case")
	f.Must(err)
	f.hold(filter.Filter{})
	f.Exec(`DELETE FROM audit.holds`)

	f.Redact(held, "detail.email", "")
	f.Redact(other, "detail.email", "")
	f.Void(held)
	f.Assert(`SELECT array_agg(source_id::text) = '{cust-2}' FROM audit.events WHERE corrected`)
	f.Assert(`SELECT voided FROM audit.events WHERE source_id = 'cust-1'`)
	f.Assert(`SELECT message LIKE '%legal hold 1 stops erasure' FROM audit.dead_letters`)
}
