package retention

import (
	"fmt"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/schemas"
)

const producersID = "4bf92f3577b34da6a3ce929d0e0e4736"

// newLoginFixture has a login in an old month, and another event in the month after.
func newLoginFixture(t *testing.T) *fixture {
	f := newFixture(t)
	login := readtest.WithProducersID(newEvent("e-1", month(8)), "cards", producersID)
	login.Action, login.Source.Type, login.Category = "LOGGED_IN", "BANK_USER", "session"
	login.Target.Meta = schemas.Attributes{{Key: "CUSTOMER_ID", Value: "c-1"}}
	f.Write(login, newEvent("c-2", month(7)))
	f.archive()
	return f
}

func TestAHoldIsStoredAsItWasMeantAndCountsItsEvents(t *testing.T) {
	t.Parallel()
	f := newLoginFixture(t)
	readtest.SaveCatalog(t, f.Store)
	for _, by := range []filter.Filter{
		{Attribute: []string{"customerId=c-1"}},
		{Action: []string{"deleted, login"}},
		{Entity: []string{"employee/e-1"}},
		{Event: []string{producersID}},
		{Event: []string{producersID}, Service: []string{"cards"}},
	} {
		hold := f.place(by)
		// Postgres itself must keep the month, whoever asks it to drop it.
		f.Assert(`audit.why_kept($1, NULL) = $2`, month(8), fmt.Sprint("it is under hold ", hold.ID))
		if f.wantMonths(f.dryRun(), "it is under hold", dropped); hold.Matched != 1 {
			t.Errorf("%v matched %d events", by.Values(), hold.Matched)
		}
		f.release(hold.ID)
	}
	var never filter.Filter
	f.Must(never.To.UnmarshalText([]byte("0001-01-01")))
	if hold := f.place(never); hold.Matched != 0 {
		t.Errorf("a hold on the time before the year 1 matched %d events", hold.Matched)
	}
	f.wantMonths(f.run(), dropped, dropped)
}

func TestAHoldFollowsAnAliasThatCameAfterIt(t *testing.T) {
	t.Parallel()
	f := newLoginFixture(t)
	f.hold(filter.Filter{Entity: []string{"client/c-1"}})
	f.wantMonths(f.dryRun(), dropped, dropped)
	readtest.SaveCatalog(t, f.Store)
	f.wantMonths(f.run(), "it is under hold", dropped)
}

func TestAHoldFollowsAnAliasThatTheLookupTablesLack(t *testing.T) {
	t.Parallel()
	f := newLoginFixture(t)
	f.hold(filter.Filter{Attribute: []string{"customerId=c-1"}, Action: []string{"login,deleted"}})
	f.wantMonths(f.run(), "it is under hold", dropped)
}

// The conditions are those that release 6819828 stored.
func TestAHoldOfTheFirstReleaseKeepsWhatItsAuthorMeant(t *testing.T) {
	t.Parallel()
	f := newLoginFixture(t)
	readtest.SaveCatalog(t, f.Store)
	const (
		held      = "it is under hold"
		attribute = `(source_meta ->> %1$L::text = %2$L OR target_meta ->> %1$L::text = %2$L)`
		entity    = `(source_type = %1$L AND source_id = %2$L OR target_type = %1$L AND target_id = %2$L OR source_meta ->> %3$L::text = %4$L OR target_meta ->> %3$L::text = %4$L)`
		byID      = `((event_time, event_id) IN (SELECT event_time, event_id FROM audit.event_ids WHERE event_id = ANY (%1$L)))`
	)
	for _, c := range []struct {
		condition string
		arguments []string
		want      [2]string
	}{
		{attribute, []string{"CUSTOMERID", "c-1"}, [2]string{held, dropped}},
		{attribute, []string{"CUSTOMERID", `o'brien %s $1 \`}, [2]string{dropped, dropped}},
		{`(action = %1$L)`, []string{"LOGIN"}, [2]string{held, dropped}},
		{`(action = %1$L)`, []string{"VIEWED,LOGGED_IN"}, [2]string{held, held}},
		{`(source_type = ANY (%1$L)) AND (category = %2$L)`, []string{"{EMPLOYEE,SYSTEM}", "Session"}, [2]string{held, dropped}},
		{`(source_type = %1$L) AND (source_id = %2$L)`, []string{"EMPLOYEE", "c-2"}, [2]string{dropped, dropped}},
		{`(source_id = %1$L) AND (outcome = %2$L)`, []string{"e-1", "FAILED"}, [2]string{held, dropped}},
		{entity, []string{"EMPLOYEE", "e-1", "EMPLOYEE_ID", "e-1"}, [2]string{held, dropped}},
		{entity, []string{"CLIENT", "c-1", "CLIENT_ID", "c-1"}, [2]string{held, dropped}},
		{byID, []string{"{4bf92f35-77b3-4da6-a3ce-929d0e0e4736}"}, [2]string{held, dropped}},
	} {
		t.Log(c.condition, c.arguments)
		f.Exec(`TRUNCATE audit.holds`)
		f.Exec(`INSERT INTO audit.holds (during, condition, arguments, reason, placed_by) VALUES ('(,)', $1, $2, 'a case', 'alice')`, c.condition, c.arguments)
		f.wantMonths(f.dryRun(), c.want[:]...)
		// Postgres itself follows aliases and lists, whoever asks it to drop the month.
		if c.condition != byID && !strings.Contains(c.condition, "category") && !strings.Contains(c.condition, "outcome") {
			for i, want := range c.want {
				f.Assert(`(audit.why_kept($1, NULL) IS NULL) = $2`, month(8-i), want == dropped)
			}
		}
	}
	f.wantMonths(f.run(), held, dropped)
}
