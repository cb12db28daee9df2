package query

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

func TestASearchMeansWhatIngestionWouldMakeOfItsWords(t *testing.T) {
	const hex, version8 = "4bf92f3577b34da6a3ce929d0e0e4736", "0b9f2a3c-1d4e-8f50-9a6b-7c8d9e0f1a2b"
	db := readtest.New(t)
	readtest.SaveCatalog(t, db.Store)
	var events []*event.Event
	add := func(name, action, service, id string) *event.Event {
		e := readtest.WithProducersID(readtest.Event(name, march.Add(time.Duration(len(events))*time.Second)), service, id)
		e.Action, events = action, append(events, e)
		return e
	}
	login := add("login", "LOGGED_IN", "cards", "order-1")
	login.Source = schemas.EventSource{Type: "BANK_USER", ID: "Doe, J", Meta: schemas.Attributes{{Key: "CUSTOMER_ID", Value: "c-1"}}}
	login.Outcome, login.Category, login.Severity, login.TraceID, login.Origin = "FAILURE", "access", "info", hex, schemas.OriginTopic
	view := add("view", "VIEWED", "loans", "order-1")
	view.Target.Type, view.Outcome, view.Target.Meta = "CARD", "PENDING", schemas.Attributes{{Key: "CUSTOMER_ID", Value: "c-2"}}
	// These came in through open lists, before the catalogue had its aliases.
	add("old", "LOGIN", "loans", hex).Target.Meta = schemas.Attributes{{Key: "CUSTOMERID", Value: "c-1"}}
	add("comma", "READ,WRITE", "loans", version8)
	escaped := add("escaped", `BAD\xff`, "loans", "")
	escaped.Escaped = []string{"eventId"}
	readtest.WithProducersID(escaped, "loans", `id\x00`)
	db.Insert(t, events...)

	for parameters, want := range map[string]string{
		"action=+login+": "login old", "action=LOGGED_IN": "login", "action=VIEWED,+logged_in,": "login view", "action=read,write": "comma", `action=bad\xff`: "escaped",
		"sourceType=employee": "login", "targetType=plastic,LOAN": "view", "sourceId=Doe,+J": "login", "targetId=login,view": "",
		"attribute=customerId=c-1": "login old", "attribute=customerId=c-1&attribute=CUSTOMER_ID=c-2": "login view old",
		"entity=employee/Doe,+J": "login", "entity=client/c-2": "view", "entity=plastic/view": "view",
		"category=+Access": "login", "severity=+INFO,error": "login", "outcome=failure,+pending": "login view",
		"service=+Cards": "login", "service=Loans": "", "service=cards,loans": "",
		"traceId=" + strings.ToUpper(hex): "login", "traceId=00-" + hex + "-00f067aa0ba902b7-01": "login",
		"eventId=order-1": "login view", "eventId=order-1&service=loans": "view", "eventId=order-1&service=CARDS": "login", "eventId=ORDER-1": "",
		"eventId=order-1&eventId=" + events[2].EventID: "login view old", "eventId=" + hex: "old", "eventId=" + hex + "&service=loans": "old",
		"eventId=" + strings.ToUpper(version8): "comma", "eventId=" + strings.ToUpper(version8) + "&service=loans": "comma",
		`eventId=id\x00`: "escaped", `eventId=id\x00&service=loans`: "escaped",
	} {
		page, err := Reader{Store: db.Store}.Page(t.Context(), searchFor(t, parameters+"&order=asc"), "", 10)
		readtest.Must(t, err)
		if got := strings.Join(targets(page.Events), " "); got != want {
			t.Errorf("%s gave %q, want %q", parameters, got, want)
		}
	}

	s := searchFor(t, "action=login,viewed&attribute=customerId=c-1&entity=employee/e-1")
	readtest.Must(t, Reader{Store: db.Store}.Resolve(t.Context(), s, ""))
	if got, _ := url.QueryUnescape(s.Values().Encode()); got != "action=LOGGED_IN&action=VIEWED&attribute=CUSTOMER_ID=c-1&entity=BANK_USER/e-1" {
		t.Errorf("the search says that it means %s", got)
	}
}

func TestARelativeRangeStandsStillWhileItIsPagedThrough(t *testing.T) {
	db := readtest.New(t)
	now := event.Now()
	db.Insert(t, readtest.Event("a", now.Add(-time.Hour)), readtest.Event("b", now.Add(-29*24*time.Hour)), readtest.Event("c", now.Add(-31*24*time.Hour)))
	page := func(from string, later time.Duration, cursor string) (*Page, error) {
		s := new(Search)
		readtest.Must(t, s.From.UnmarshalText([]byte(from)))
		s.From.Time = s.From.Add(later)
		return Reader{Store: db.Store}.Page(t.Context(), s, cursor, 1)
	}
	first, err := page("30d", 0, "")
	if err != nil || first.NextCursor == nil {
		t.Fatalf("got %+v, %v", first, err)
	}
	second, err := page("30d", 7*24*time.Hour, *first.NextCursor)
	if err != nil || strings.Join(targets(second.Events), " ") != "b" || second.NextCursor != nil {
		t.Errorf("a week later, the second page is %+v, %v", second, err)
	}
	if _, err := page("60d", 0, *first.NextCursor); err == nil {
		t.Error("the cursor was accepted with another range")
	}
}
