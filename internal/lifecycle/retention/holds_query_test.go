package retention

import (
	"fmt"
	"testing"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/search"
)

func TestAHoldOnAnExpressionKeepsExactlyItsMonthsInGoAndInPostgres(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	const awkward = `o'brien %1$s %L $2 \ {a,"b"} NULL`
	held, other := newEvent("cust-1", month(8), "amount=1000.01", "case="+awkward), newEvent("cust-2", month(7), "amount=much")
	held.Message, other.Outcome = "Søren called", "FAILURE"
	f.Write(held, other)
	f.archive()

	for _, text := range []string{
		`-outcome:FAILURE own:false`,
		`(søren OR voided:true) detail.amount>1000 -sourceId:(a OR b*) eventId:` + held.EventID,
		search.Quote(awkward) + ` detail.case:` + search.Quote(awkward) + `* to:` + month(7).Format("2006-01-02"),
	} {
		placed := f.place(filter.Filter{Query: text})
		reason := fmt.Sprint("it is under hold ", placed.ID)
		f.wantMonths(f.dryRun(), reason, dropped)
		// An instance of the first release has only this function's word.
		f.Assert(`audit.why_kept($1, NULL) = $2 AND audit.why_kept($3, NULL) IS NULL`, month(8), reason, month(7))
		holds := f.inForce()
		f.Assert(`SELECT format(condition, VARIADIC arguments) = $2 FROM audit.holds WHERE hold_id = $1`, placed.ID, holds[0].Condition)
		if placed.Matched != 1 || len(holds.OnEvent(held)) != 1 || len(holds.OnEvent(other)) != 0 || holds[0].Note != "" || holds[0].Query != text {
			t.Errorf("%+v does not cover just the held event, and matched %d", holds[0], placed.Matched)
		}
		// Its own event has it all, the time range too.
		f.Exec(`DELETE FROM audit.holds`)
		if lost := f.inForce(); len(lost) != 1 || lost[0].Query != text || len(lost.OnEvent(held)) != 1 || len(lost.OnEvent(other)) != 0 {
			t.Errorf("without its row the hold is %+v", lost)
		}
		f.release(placed.ID)
	}
}
