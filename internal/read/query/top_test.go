package query

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/counts"
)

func topOf(t *testing.T, r Reader, s *Search, field string, limit int) *Top {
	t.Helper()
	by, err := r.Grouping(t.Context(), "by", field)
	readtest.Must(t, err)
	top, err := r.Top(t.Context(), s, by, limit)
	readtest.Must(t, err)
	return top
}

func TestTopValues(t *testing.T) {
	db := readtest.New(t)
	readtest.SaveCatalog(t, db.Store)
	policy, _ := readtest.Policy(t)
	ip := func(value string) schemas.Attributes { return schemas.Attributes{{Key: "IP_ADDRESS", Value: value}} }
	var events []*event.Event
	for _, id := range []string{"b", "b", "a", "B", "é", "z"} {
		events = append(events, readtest.Event(id, march))
	}
	readtest.WithEmail(t, events[0], policy, "a@example.com")
	ciphertext := events[0].Detail[0].Value
	events[0].Source.Meta, events[0].Target.Meta = ip("1"), ip("1")
	events[1].Source.Meta, events[1].Target.Meta = ip("1"), ip("2")
	events[2].Source.Meta, events[2].Target.Meta = ip(ciphertext), ip("3")
	events[3].Target.Meta = ip(ciphertext)
	events[4].Target.Meta, events[5].Target.Meta = schemas.Attributes{{Key: "CUSTOMER_ID", Value: "cust-1"}}, schemas.Attributes{{Key: "CUSTOMER_ID", Value: "cust-2"}}
	events[1].Detail = schemas.Attributes{{Key: "email", Null: true}, {Key: "it's", Value: ""}}
	events[2].Detail = schemas.Attributes{{Key: "email", Value: "enc:v1:plain:enc:v1:x"}}
	events[2].Outcome, events[3].Voided, events[5].Source.ID = "FAILURE", true, ""
	db.Insert(t, events...)
	reader := Reader{Store: db.Store, Keys: policy.Keys}

	for _, c := range []struct {
		by, parameters string
		limit          int
		want, click    string
	}{
		{"targetId", "", 0, "targetId 6 0 0 5 [{b 2} {B 1} {a 1} {z 1} {é 1}]", "targetId="},
		{"target-id", "", 2, "targetId 6 0 0 5 [{b 2} {B 1}]", "targetId="},
		{"targetId", "service=none", 2, "targetId 0 0 0 0 []", ""},
		{"outcome", "", 0, "outcome 6 5 0 1 [{FAILURE 1}]", "outcome="},
		{"service", "", 0, "service 6 6 0 0 []", ""},
		{"voided", "", 0, "voided 6 0 0 2 [{false 5} {true 1}]", ""},
		{"own", "", 0, "own 6 0 0 1 [{false 6}]", "own="},
		{"IP_ADDRESS", "", 0, "IP_ADDRESS 6 2 1 3 [{1 2} {2 1} {3 1}]", "attribute=IP_ADDRESS="},
		{"ip", "targetId=b", 0, "IP_ADDRESS 2 0 0 2 [{1 2} {2 1}]", ""},
		{"BRANCH", "", 0, "BRANCH 6 6 0 0 []", ""},
		{"detail.email", "", 0, "detail.email 6 4 1 1 [{enc:v1:plain:enc:v1:x 1}]", "detail=email="},
		{"detail.it's", "", 0, "detail.it's 6 5 0 1 [{ 1}]", "detail=it's="},
		{"entity", "", 0, "entity 6 0 0 7 [{CUSTOMER/cust-1 5} {ACCOUNT/b 2} {ACCOUNT/B 1} {ACCOUNT/a 1} {ACCOUNT/z 1} {ACCOUNT/é 1} {CUSTOMER/cust-2 1}]", "entity="},
	} {
		top := topOf(t, reader, searchFor(t, c.parameters), c.by, c.limit)
		if got := fmt.Sprintln(top.By, top.Total, top.Missing, top.Encrypted, top.Distinct, top.Values); got != c.want+"\n" || (len(top.Warnings) > 0) != (c.by == "BRANCH") {
			t.Errorf("%+v gave %s%q", c, got, top.Warnings)
		}
		for _, v := range top.Values {
			if c.click == "" {
				break
			}
			found, err := reader.Counts(t.Context(), searchFor(t, c.click+v.Value), "year", time.UTC)
			if readtest.Must(t, err); found.Total != v.Count {
				t.Errorf("%s%s finds %d events, and was counted %d times", c.click, v.Value, found.Total, v.Count)
			}
		}
	}
	for typed, want := range map[string]string{
		"": "must name", "a\x00": "must name", "acton": "mean action?", "details.email": "mean detail.email?", "detail.": "no field", "IP_ADDRXSS": "mean IP_ADDRESS?", "message": "no field",
	} {
		_, err := reader.Grouping(t.Context(), "by", typed)
		if invalid, ok := errors.AsType[*filter.Error](err); !ok || invalid.Name != "by" || !strings.Contains(invalid.Problem, want) {
			t.Errorf("%q gave %v, want %q", typed, err, want)
		}
	}
}

func TestTopValuesFromTheCountsAreThoseOfTheEvents(t *testing.T) {
	defer func(was int64) { smallLog = was }(smallLog)
	db, random := readtest.New(t), rand.New(rand.NewPCG(3, 4))
	someTime := func() time.Time {
		return march.AddDate(0, random.IntN(2), 0).Add(time.Duration(random.IntN(41)-20) * []time.Duration{time.Second, time.Minute, 7 * time.Hour}[random.IntN(3)])
	}
	for batch := range int64(3) {
		events := make([]*event.Event, 100)
		for i := range events {
			e := readtest.Event("a", someTime())
			e.BatchID, e.Service, e.Outcome = batch+1, []string{"Web", "web", "", "app"}[random.IntN(4)], []string{"", "FAILURE"}[random.IntN(2)]
			e.Origin, events[i] = []string{"unverified", "auditsink"}[random.IntN(2)], e
		}
		db.Insert(t, events...)
		db.Exec(t, `INSERT INTO audit.batches (batch_id, events, duplicates, dead_letters, entries) VALUES ($1, 100, 0, 0, '')`, batch+1)
		for more := batch < 2; more; { // the last batch stays uncounted
			var err error
			more, err = counts.Step(t.Context(), db.Store)
			readtest.Must(t, err)
		}
	}
	reader := Reader{Store: db.Store}
	for range 40 {
		s := searchFor(t, []string{"", "outcome=FAILURE", "own=false", "service=app", "service=none"}[random.IntN(5)])
		times := []time.Time{someTime(), someTime().Add(time.Microsecond)}
		if slices.SortFunc(times, time.Time.Compare); random.IntN(3) > 0 {
			s.From.Time = times[0]
		}
		if choice := random.IntN(3); choice == 1 {
			s.To.Time = times[1]
		} else if choice == 2 {
			s.Query = "to:" + times[1].Format(time.RFC3339Nano)
		}
		by, limit := []string{"service", "outcome", "own"}[random.IntN(3)], random.IntN(3)
		smallLog = 1 << 40
		want := topOf(t, reader, s, by, limit)
		if smallLog = 0; !reflect.DeepEqual(topOf(t, reader, s, by, limit), want) {
			t.Fatalf("%v: the counts give %+v, and the events %+v", s.Values(), topOf(t, reader, s, by, limit), want)
		}
	}
	db.Exec(t, `UPDATE audit.counts SET events[1] = events[1] + 1 WHERE level = 3 AND since = '2026-03-01Z'`)
	if top := topOf(t, reader, new(Search), "service", 0); top.Total != 301 {
		t.Errorf("an edit gives a total of %d: were the counts used at all?", top.Total)
	}
	// Events that came when the table of kinds was full have no values in the counts.
	db.Exec(t, `UPDATE audit.counts SET kinds[1] = 0 WHERE level = 3`)
	if top := topOf(t, reader, new(Search), "service", 0); top.Total != 300 {
		t.Errorf("with events of no kind, the total is %d", top.Total)
	}
}
