package filter

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"
)

var bank = Vocabulary{
	SourceTypes:   Words{"CUSTOMER": "CUSTOMER", "BANK_USER": "BANK_USER", "EMPLOYEE": "BANK_USER"},
	TargetTypes:   Words{"CUSTOMER": "CUSTOMER", "CARD": "CARD"},
	Actions:       Words{"VIEWED": "VIEWED", "LOGGED_IN": "LOGGED_IN", "LOGIN": "LOGGED_IN", "STATUS_CHANGED": "STATUS_CHANGED"},
	AttributeKeys: Words{"CUSTOMER_ID": "CUSTOMER_ID", "CUSTOMERID": "CUSTOMER_ID", "DEVICE_ID": "DEVICE_ID"},
	Categories:    Words{"access": "access"},
}

func mustResolve(t *testing.T, f Filter, v Vocabulary) *Selection {
	t.Helper()
	s, err := f.Resolve(&v)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestAnUnknownWordGetsAWarningWithTheNearestIfOneIsNear(t *testing.T) {
	const known, alone = "no warning", "all the same"
	for _, c := range []struct {
		filter Filter
		ending string
	}{
		{Filter{Action: []string{"veiwed"}}, "did you mean VIEWED?"},
		{Filter{Action: []string{"VIEWED,logged in"}}, "did you mean LOGGED_IN?"},
		{Filter{Action: []string{"logn"}}, "did you mean LOGGED_IN?"},
		{Filter{Action: []string{"changed"}}, "did you mean STATUS_CHANGED?"},
		{Filter{Action: []string{"HAND_OVER", "hand_over"}}, alone},
		{Filter{Action: []string{"EVENT"}}, alone},
		{Filter{SourceType: []string{"custmer"}}, "did you mean CUSTOMER?"},
		{Filter{TargetType: []string{"cards"}}, "did you mean CARD?"},
		{Filter{Entity: []string{"cart/1"}}, "did you mean CARD?"},
		{Filter{Attribute: []string{"customer-id=1"}}, "did you mean CUSTOMER_ID?"},
		{Filter{Category: []string{"Acess"}}, "did you mean access?"},
		{Filter{Action: []string{"login, Viewed"}, Entity: []string{"employee/1", "device/1"}, Attribute: []string{"customerId=1"}}, known},
		{Filter{Action: []string{"auditsink_hold_placed"}, SourceType: []string{"operator"}, Category: []string{"auditsink"}}, known},
	} {
		warnings := mustResolve(t, c.filter, bank).Warnings
		if c.ending == known && len(warnings) > 0 || c.ending != known && (len(warnings) != 1 || !strings.HasSuffix(warnings[0], c.ending)) {
			t.Errorf("%v gave %q, want %q", c.filter.Values(), warnings, c.ending)
		}
		if warnings := mustResolve(t, c.filter, Vocabulary{}).Warnings; len(warnings) > 0 {
			t.Errorf("with no catalogue, %v gave %q", c.filter.Values(), warnings)
		}
	}
}

// The indexes are on the catalogue's names, and one other key in an OR would read every event.
func TestANameIsSearchedUnderNoOtherSpelling(t *testing.T) {
	v := bank
	v.ListedKeysOnly = true
	for want, f := range map[string]Filter{
		"[CUSTOMER_ID c-1]":                                   {Attribute: []string{" customer_id =c-1"}},
		"[CUSTOMER c-1 CUSTOMER c-1 CUSTOMER_ID c-1]":         {Entity: []string{"customer/c-1"}},
		"[[BANK_USER EMPLOYEE] e-1 [BANK_USER EMPLOYEE] e-1]": {Entity: []string{"employee/e-1"}},
	} {
		if got := fmt.Sprint(mustResolve(t, f, v).Where().Args); got != want {
			t.Errorf("got the arguments %s, want %s", got, want)
		}
	}
}

func TestAnIDIsLookedUpInTheIndexWhereverItCanBe(t *testing.T) {
	ours, derived := uuid.New(), identify("cards", "order-1").ID
	for name, c := range map[string]struct {
		filter Filter
		want   []string
	}{
		"a UUID in three spellings":         {Filter{Event: []string{ours.String(), strings.ToUpper(ours.String()), ours.URN()}}, []string{ours.String()}},
		"a UUID that is not stored":         {Filter{Event: []string{uuid.Nil.String()}}, []string{uuid.Nil.String()}},
		"a stored id that was derived":      {Filter{Event: []string{derived.String()}}, []string{derived.String()}},
		"a producer's id, with its service": {Filter{Event: []string{"order-1"}, Service: []string{"cards"}}, []string{derived.String()}},
		"a service whose case gives no id":  {Filter{Event: []string{"order-1"}, Service: []string{"paymentservice"}}, nil},
		"a producer's id alone":             {Filter{Event: []string{"order-1", ours.String()}}, nil},
	} {
		s := mustResolve(t, c.filter, Vocabulary{StoredIDs: []uuid.UUID{ours, derived}})
		if scans := strings.Contains(s.Where().SQL(), "original_event_id"); !slices.Equal(s.EventUUIDs(), c.want) || scans != (c.want == nil) {
			t.Errorf("%s: got %v and %s", name, s.EventUUIDs(), s.Where().SQL())
		}
	}
}

func TestMinutesThatMayBeMeantAsMonthsAreRefusedWhereThereIsNoWayBack(t *testing.T) {
	for typed, refused := range map[string]bool{"6m": true, "now-18m": true, "6m0s": false, "180d": false, "2026-01-31": false} {
		var r Range
		if err := r.To.UnmarshalText([]byte(typed)); err != nil || (r.CheckUnits() != nil) != refused {
			t.Errorf("%s gave %v and %v", typed, err, r.CheckUnits())
		}
	}
}
