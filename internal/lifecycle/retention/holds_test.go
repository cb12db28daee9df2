package retention

import (
	"fmt"
	"testing"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/filter"
)

func (f *fixture) place(by filter.Filter) Placed {
	f.t.Helper()
	vocabulary, err := f.Store.Vocabulary(f.t.Context(), &by)
	f.Must(err)
	selection, err := by.Resolve(vocabulary)
	f.Must(err)
	hold, err := PlaceHold(f.t.Context(), f.Store, selection, operator, "a case")
	f.Must(err)
	return hold
}

func (f *fixture) hold(by filter.Filter) int64 { return f.place(by).ID }

func TestAHoldKeepsExactlyTheMonthsThatItsFilterMatches(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	// This text has everything that SQL, format() or an array literal would interpret.
	const awkward = `o'brien %1$s %L $2 \ {a,"b"} NULL`
	held := newEvent(awkward, month(8), "case="+awkward)
	f.Write(held, newEvent("cust-2", month(7), "case=other"))
	f.archive()

	var many []string // more than nine placeholders
	for i := range 6 {
		many = append(many, fmt.Sprint("CUSTOMER/nobody-", i))
	}
	for _, by := range []filter.Filter{
		{SourceID: []string{awkward}},
		{SourceID: []string{"NULL", awkward}},
		{Event: []string{held.EventID}},
		{Detail: []string{"case=" + awkward}},
		{Entity: append(many, "CUSTOMER/"+awkward)},
		{Range: filter.Range{To: filter.Time{Time: month(7)}}},
	} {
		id := f.hold(by)
		result := f.dryRun()
		if f.wantMonths(result, fmt.Sprint("it is under hold ", id), dropped); result.overdueMonths() != 0 {
			t.Error("a held month counts as overdue")
		}
		f.Must(ReleaseHold(t.Context(), f.Store, id, operator, "closed"))
	}
	id := f.hold(filter.Filter{SourceID: []string{"' OR true --"}})
	f.wantMonths(f.run(), dropped, dropped)

	inForce, err := Holds(t.Context(), f.Store, false)
	f.Must(err)
	all, err := Holds(t.Context(), f.Store, true)
	f.Must(err)
	if len(inForce) != 1 || inForce[0].ID != id || inForce[0].Condition != `(source_id = ''' OR true --')` || len(all) != 7 {
		t.Errorf("the holds in force are %+v, of %d", inForce, len(all))
	}
	wantError(t, ReleaseHold(t.Context(), f.Store, 1, operator, "again"), "is not in force")
	wantError(t, ReleaseHold(t.Context(), f.Store, id, operator, " "), "--reason")
	_, err = PlaceHold(t.Context(), f.Store, new(filter.Selection), operator, " ")
	wantError(t, err, "--reason")
}

func TestAHoldThatARestoreLostStopsRetentionUntilItIsDismissed(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.Write(newEvent("cust-1", month(8)))
	f.Must(ReleaseHold(t.Context(), f.Store, f.hold(filter.Filter{}), operator, "closed"))
	id := f.hold(filter.Filter{})
	f.ApplyRequests()
	f.archive()
	var lost uuid.UUID
	f.Must(f.DB.QueryRow(t.Context(), `SELECT event_id FROM audit.holds WHERE hold_id = $1`, id).Scan(&lost))
	wantError(t, DismissHold(t.Context(), f.Store, lost, operator, "too early"), "not that of a lost hold")

	// After a restore and its refill, the holds' events are there and their rows are not.
	f.Exec(`TRUNCATE audit.holds RESTART IDENTITY`)
	_, err := f.runner.Run(t.Context())
	wantError(t, err, "these events placed: "+lost.String()+".")
	_, err = f.runner.DryRun(t.Context())
	wantError(t, err, lost.String())
	f.Assert(`NOT EXISTS (SELECT FROM audit.drops)`)

	f.Must(DismissHold(t.Context(), f.Store, lost, operator, "not needed"))
	f.ApplyRequests()
	f.wantMonths(f.run(), dropped)
}
