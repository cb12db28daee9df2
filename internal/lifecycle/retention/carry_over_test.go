package retention

import (
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/hold"
	"github.com/auditsink/auditsink/schemas"
)

// storeOwn stores an own event as release 6819828 did, with no statement of its own.
func (f *fixture) storeOwn(action string, id int64, at time.Time, detail map[string]string) string {
	e := &event.Event{AuditEventV1: *event.Own(operator, action, holdType, formatInt(id), detail)}
	e.ID, e.EventTime, e.IngestedAt = uuid.MustParse(e.EventID), at, event.Now()
	e.Origin, e.KafkaTopic = schemas.OriginAuditsink, "internal"
	f.Write(e)
	return e.EventID
}

// holdAsReleased places a hold on a customer as release 6819828 did, and releases it unless released is zero.
func (f *fixture) holdAsReleased(id int64, customer string, placed, released time.Time) {
	eventID := f.storeOwn(hold.Placed, id, placed, map[string]string{"legalHold": "placed", "reason": "a case", "condition": "(source_id = '" + customer + "')"})
	f.Exec(`INSERT INTO audit.holds (during, condition, arguments, reason, placed_by, placed_at, event_id)
		VALUES ('(,)', '(source_id = %1$L)', ARRAY[$1], 'a case', 'alice', $2, $3)`, customer, placed, eventID)
	if !released.IsZero() {
		f.storeOwn(hold.Released, id, released, map[string]string{"placingEvent": eventID})
		f.Exec(`UPDATE audit.holds SET released_at = $1 WHERE hold_id = $2`, released, id)
	}
}

func TestTheHoldsOfTheFirstReleaseAreCarriedOver(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	var never time.Time
	f.holdAsReleased(1, "in-force", month(6), never)
	f.holdAsReleased(2, "event-dropped", month(12), never)
	f.holdAsReleased(3, "released", month(1), month(1))
	f.holdAsReleased(4, "both-events-dropped", month(12), month(12))
	f.holdAsReleased(5, "row-updated", month(1), never)
	f.holdAsReleased(6, "row-deleted", month(1), never)
	f.holdAsReleased(7, "row-backdated", month(1), never)
	f.DropMonth(month(12))
	f.Exec(`UPDATE audit.holds SET released_at = now() WHERE hold_id = 5; DELETE FROM audit.holds WHERE hold_id = 6`)
	f.Exec(`UPDATE audit.holds SET released_at = $1 WHERE hold_id = 7`, month(12))
	f.Write(newEvent("event-dropped", month(9)), newEvent("released", month(8)), newEvent("both-events-dropped", month(8)), newEvent("in-force", month(7)))
	f.Settings.Retention.Unarchived = true
	f.restart()
	wantInForce := func(sealed bool) {
		t.Helper()
		if holds := f.inForce(); !slices.EqualFunc(holds, []int64{1, 2, 5, 6, 7}, func(h *hold.Hold, id int64) bool { return h.ID == id && h.Sealed == sealed }) {
			t.Fatalf("the holds in force are %v", holds)
		}
	}
	wantInForce(false)
	f.wantMonths(f.dryRun(), "it is under hold 2", dropped, "it is under hold 1", "it has the own event of hold 1")

	for range 2 {
		_, err := carryOver(t.Context(), f.Store, event.Actor{Type: "SYSTEM", ID: "test"})
		f.Must(err)
		f.ApplyRequests()
	}
	f.Assert(`SELECT count(*) = 5 FROM audit.ledger WHERE statement LIKE '%HOLD_CARRIED_OVER%'`)
	wantInForce(true)
	if h := f.inForce()[0]; h.PlacedBy != "alice" || !h.PlacedAt.Equal(month(6)) || h.Note != "" {
		t.Errorf("the hold is now %+v", h)
	}

	// This would have passed for a release whose event was dropped.
	f.Exec(`UPDATE audit.holds SET released_at = $1 WHERE hold_id = 2`, month(12))
	f.Assert(`audit.why_kept($1, NULL) = 'it is under hold 2'`, month(9))
	f.wantMonths(f.run(), "it is under hold 2", dropped, "it is under hold 1", dropped)
	f.Exec(`DELETE FROM audit.holds`)
	wantInForce(true)
	f.release(2)
	f.wantMonths(f.run(), dropped, "it is under hold 1 (its row is gone)")
}
