package query

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/schemas"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var march = readtest.Time("2026-03-01T10:00:00Z")

func targets(events []Event) (ids []string) {
	for _, e := range events {
		ids = append(ids, e.Target.ID)
	}
	return ids
}

// searchFor builds a search from a query string of the repeatable parameters, own and order.
func searchFor(t *testing.T, parameters string) *Search {
	values, err := url.ParseQuery(parameters)
	readtest.Must(t, err)
	s := &Search{Order: values.Get("order")}
	for name, list := range s.Lists() {
		*list = values[name]
	}
	if values.Has("own") {
		s.Own = new(values.Get("own") == "true")
	}
	return s
}

func TestFiltersSelectTheRightEvents(t *testing.T) {
	db := readtest.New(t)
	a, b, c := readtest.Event("a", march), readtest.Event("b", march.Add(time.Hour)), readtest.Event("c", march.Add(2*time.Hour))
	a.Service, a.TraceID = "cards", "trace-1"
	a.Source.Meta, a.Detail = schemas.Attributes{{Key: "ROLE", Value: "owner"}}, schemas.Attributes{{Key: "n", Value: "1"}, {Key: "shop", Value: "東京 & co"}}
	b.Source, b.Action, b.Target.Type = schemas.EventSource{Type: "BANK_USER", ID: "emp-1"}, "DELETED", "CARD"
	b.Outcome, b.Category, b.Severity = "FAILURE", "change", "warning"
	b.Target.Meta, b.Detail = schemas.Attributes{{Key: "CUSTOMER_ID", Value: "cust-1"}}, schemas.Attributes{{Key: "n", Value: "1"}, {Key: "note", Value: "wrong"}}
	c.Source.ID, c.Detail, c.Origin = "cust-2", schemas.Attributes{{Key: "n", Value: "2"}}, schemas.OriginAuditsink
	db.Insert(t, a, b, c)
	check := func(s *Search, want string) {
		t.Helper()
		page, err := Reader{Store: db.Store}.Page(t.Context(), s, "", 10)
		readtest.Must(t, err)
		if got := strings.Join(targets(page.Events), " "); got != want || page.NextCursor != nil {
			t.Errorf("%v gave %q and the cursor %v, want %q", s.Values(), got, page.NextCursor, want)
		}
	}
	for parameters, want := range map[string]string{
		"": "c b a", "order=asc": "a b c", "own=true": "c", "own=false": "b a",
		"sourceType=bank_user": "b", "sourceId=cust-1": "a", "sourceId=CUST-1": "", "sourceId=cust-1&sourceId=cust-2": "c a", "action=viewed": "c a",
		"targetType=CARD": "b", "targetId=c": "c", "targetId=c&action=DELETED": "", "service=cards": "a",
		"category=change": "b", "severity=WARNING": "b", "outcome=failure": "b", "traceId=trace-1": "a", "eventId=" + a.EventID: "a",
		"entity=CUSTOMER/cust-1": "b a", "entity=card/b": "b", "attribute=role=owner": "a", "attribute=CUSTOMER_ID=cust-1": "b",
		"detail=n=1": "b a", "detail=n=1&detail=n=2": "c b a", "detail=n=1&detail=note=wrong": "b",
		"detail=" + url.QueryEscape("shop=東京 & co"): "a", "targetId=" + url.QueryEscape("a' OR true --"): "",
	} {
		check(searchFor(t, parameters), want)
	}
	// A range includes its start and excludes its end.
	check(&Search{Filter: filter.Filter{Range: filter.Range{From: filter.Time{Time: b.EventTime}, To: filter.Time{Time: c.EventTime}}}}, "b")
	// An entity is not searched under an attribute key that the catalogue lacks.
	db.Exec(t, `INSERT INTO audit.attribute_keys (name) VALUES ('ROLE')`)
	check(searchFor(t, "entity=CUSTOMER/cust-1"), "a")
}

// The events fill all three slices of a search by detail, in both directions. Seven
// share each time, so pages and slices end between events that only their ids order.
func TestPagesHoldEachMatchOnceAndInOrder(t *testing.T) {
	db := readtest.New(t)
	var events []*event.Event
	for n := range nearEvents + 1000 {
		e := readtest.Event(fmt.Sprint(n), march.Add(time.Duration(n/7)*6*time.Hour))
		e.Detail = schemas.Attributes{{Key: "group", Value: fmt.Sprint(n % 7)}, {Key: "rare", Value: fmt.Sprint(n % 100)}}
		events = append(events, e)
	}
	db.Insert(t, events...)
	slices.SortFunc(events, func(a, b *event.Event) int {
		if order := a.EventTime.Compare(b.EventTime); order != 0 {
			return order
		}
		return bytes.Compare(a.ID[:], b.ID[:])
	})
	check := func(key string, values []string, order string, limit int) {
		s := &Search{Order: order}
		for _, value := range values {
			s.Detail = append(s.Detail, key+"="+value)
		}
		var want, got []string
		for _, e := range events {
			if value, _ := e.Detail.Get(key); slices.Contains(values, value) {
				want = append(want, e.Target.ID)
			}
		}
		if order == "desc" {
			slices.Reverse(want)
		}
		for cursor := new(string); cursor != nil && len(got) <= len(want); {
			page, err := Reader{Store: db.Store}.Page(t.Context(), s, *cursor, limit)
			if err != nil || len(page.Events) != min(limit, len(want)-len(got)) || len(page.Events) == 0 {
				t.Fatalf("%v: after %d of %d events, a page of limit %d has %d: %v", s.Values(), len(got), len(want), limit, len(page.Events), err)
			}
			got, cursor = append(got, targets(page.Events)...), page.NextCursor
		}
		if !slices.Equal(got, want) {
			t.Fatalf("%v with limit %d gave %v, want %v", s.Values(), limit, got, want)
		}
	}
	for _, order := range []string{"asc", "desc"} {
		check("group", []string{"0", "1"}, order, 2000)
		check("group", []string{"2", "3"}, order, 1001)
		check("rare", []string{"5"}, order, 7)
		check("rare", []string{"98", "99"}, order, 40)
	}
}

func TestAPageOfLargeEventsEndsEarly(t *testing.T) {
	db := readtest.New(t)
	var events []*event.Event
	for n := range 12 {
		events = append(events, readtest.Event(fmt.Sprint(n), march))
		events[n].Message = strings.Repeat("x", pageBytes/8)
	}
	db.Insert(t, events...)
	reader := Reader{Store: db.Store}
	first, err := reader.Page(t.Context(), &Search{}, "", 100)
	if err != nil || len(first.Events) != 8 || first.NextCursor == nil {
		t.Fatalf("the first page has %d events and the cursor %v: %v", len(first.Events), first.NextCursor, err)
	}
	second, err := reader.Page(t.Context(), &Search{}, *first.NextCursor, 100)
	if err != nil || len(second.Events) != 4 || second.NextCursor != nil {
		t.Errorf("the second page has %d events and the cursor %v: %v", len(second.Events), second.NextCursor, err)
	}
}

func TestOneEventAndItsNeighbours(t *testing.T) {
	db := readtest.New(t)
	good, tampered := readtest.Event("good", march), readtest.Event("tampered", march.Add(time.Hour))
	db.Insert(t, good, tampered)
	db.Exec(t, `UPDATE audit.events SET detail = '{"n": 1}' WHERE event_id = $1`, tampered.ID)
	db.Exec(t, `INSERT INTO audit.actions (name, sentence) VALUES ('VIEWED', '{source} looked at {target}')`)
	reader := Reader{Store: db.Store}

	page, err := reader.Page(t.Context(), &Search{}, "", 10)
	if err != nil || !slices.Equal(targets(page.Events), []string{"tampered", "good"}) {
		t.Errorf("a malformed row must not hide its page, got %v: %v", targets(page.Events), err)
	}
	history, err := reader.Get(t.Context(), good.ID, io.Discard)
	if err != nil || history.Proof.Status != Unsealed || history.Sentence != "customer cust-1 looked at account good" {
		t.Errorf("got %+v: %v", history, err)
	}
	if _, err := reader.Get(t.Context(), uuid.New(), io.Discard); !errors.Is(err, ErrNoEvent) {
		t.Errorf("an unknown id gave %v", err)
	}
}
