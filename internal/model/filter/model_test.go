package filter_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/schemas"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// model says which events an expression selects, without any code of the package.
type model func(*event.Event) bool

const (
	ciphertext = "enc:v1:k1:c2VjcmV0"
	lookAlike  = "enc:v1:plain:enc:v1:mine"
	noValue    = "(null)"
)

var (
	// The amounts are in order. Those of one line are equal, and a float64 could not tell the lines around 1000 apart.
	amounts = [][]string{{"-1e999"}, {"-.5", "-0.50"}, {"0", "-0", "0e9"}, {"010", "10."}, {"999.99999999999999999"}, {"1000", "+1000.00", "1E+3"}, {"1000.00000000000000001"}, {"9e999"}}
	// Postgres would read some of these as numbers, and 1e999999 would overflow. The last is too long.
	noAmounts = []string{"", "abc", "1,500", "2000\n", " 2000", "0x7d0", "2_000", "٢٠٠٠", ".", "NaN", "Infinity", "1e999999", "1" + strings.Repeat("0", 100)}
	noon      = readtest.Time("2026-03-01T12:00:00Z")
)

func randomEvent(random *rand.Rand, n int) *event.Event {
	pick := func(values ...string) string { return values[random.IntN(len(values))] }
	attribute := func(key string, values ...string) schemas.Attributes {
		if value := pick(values...); random.IntN(4) > 0 {
			return schemas.Attributes{{Key: key, Value: strings.TrimPrefix(value, noValue), Null: value == noValue}}
		}
		return nil
	}
	e := readtest.Event(pick("", "7", "12", "acc-1", "acc_1", "acc%"), noon.Add(time.Duration(random.IntN(3)-1)*time.Microsecond))
	readtest.WithProducersID(e, pick("", "loans", "Loans", "cards", "Ärzte"), fmt.Sprint("order-", n))
	e.Source = schemas.EventSource{Type: pick("CUSTOMER", "BANK_USER"), ID: pick("", "c-1", "c-10"), Meta: attribute("IP_ADDRESS", "10.0.0.1", "10.0.0.12", "::1", noValue)}
	e.Target.Meta = attribute("CUSTOMER_ID", "c-1", "c-2", "42", ciphertext)
	e.Action, e.Outcome, e.Severity = pick("VIEWED", "LOGGED_IN", "LOGIN"), pick("", "SUCCESS", "FAILURE"), pick("", "info", "error")
	e.Origin, e.Voided, e.Message = pick("unverified", "topic", "auditsink"), random.IntN(4) == 0, pick("", "Ticket T-1001", "T-10011 for Søren")
	all := slices.Concat(slices.Concat(amounts...), noAmounts)
	e.Detail = slices.Concat(schemas.Attributes{{Key: "amount", Value: all[n%len(all)]}}[:min(1, n%7)], attribute("email", "eve@example.com", "", ciphertext, lookAlike, noValue))
	return e
}

func leaves(events []*event.Event) map[string]model {
	email := func(values ...string) model {
		return func(e *event.Event) bool {
			value, found := e.Detail.Get("email")
			return found && slices.Contains(values, value)
		}
	}
	ip := func(e *event.Event) string { value, _ := e.Source.Meta.Get("IP_ADDRESS"); return value }
	owner := func(e *event.Event) string { value, _ := e.Target.Meta.Get("CUSTOMER_ID"); return value }
	loans := func(e *event.Event) bool {
		return e.Service == "loans" || e.Service == "Loans" && e.Origin != "unverified"
	}
	all := map[string]model{
		`outcome:failure`:        func(e *event.Event) bool { return e.Outcome == "FAILURE" },
		`outcome:*`:              func(e *event.Event) bool { return e.Outcome != "" },
		`severity:ERR*`:          func(e *event.Event) bool { return e.Severity == "error" },
		`action:login`:           func(e *event.Event) bool { return e.Action != "VIEWED" },
		`action:logg*`:           func(e *event.Event) bool { return e.Action == "LOGGED_IN" },
		`sourceType:Employee`:    func(e *event.Event) bool { return e.Source.Type == "BANK_USER" },
		`sourceId:c-1`:           func(e *event.Event) bool { return e.Source.ID == "c-1" },
		`targetId:(7 OR acc%)`:   func(e *event.Event) bool { return e.Target.ID == "7" || e.Target.ID == "acc%" },
		`targetId:acc_*`:         func(e *event.Event) bool { return e.Target.ID == "acc_1" },
		`targetId>9`:             func(e *event.Event) bool { return e.Target.ID == "12" },
		`service:loans`:          loans,
		`service:lo*`:            loans,
		`service:ärzte`:          func(*event.Event) bool { return false },
		`own:true`:               func(e *event.Event) bool { return e.Origin == "auditsink" },
		`voided:TRUE`:            func(e *event.Event) bool { return e.Voided },
		`from:2026-03-01T12:00Z`: func(e *event.Event) bool { return !e.EventTime.Before(noon) },
		`ip:10.0.0.1`:            func(e *event.Event) bool { return ip(e) == "10.0.0.1" },
		`IP_ADDRESS:10.*`:        func(e *event.Event) bool { return strings.HasPrefix(ip(e), "10.") },
		`IP_ADDRESS:*`:           func(e *event.Event) bool { return ip(e) != "" },
		`customerId>=42`:         func(e *event.Event) bool { return owner(e) == "42" },
		`entity:client/c-1`: func(e *event.Event) bool {
			return e.Source.Type == "CUSTOMER" && e.Source.ID == "c-1" || owner(e) == "c-1"
		},
		`entity:CUSTOMER/c*`: func(e *event.Event) bool {
			return e.Source.Type == "CUSTOMER" && e.Source.ID != "" || strings.HasPrefix(owner(e), "c-")
		},
		`entity:CUSTOMER/e*`:           func(*event.Event) bool { return false },
		`detail.email:*`:               email("eve@example.com", "", ciphertext, lookAlike),
		`detail.email:""`:              email(""),
		`detail.email:e*`:              email("eve@example.com", lookAlike),
		`detail.email:enc:v1:*`:        email(lookAlike),
		`detail.email:enc:v1:mine`:     email(lookAlike),
		`detail.email:` + ciphertext:   email(),
		`EVE@example.com`:              email("eve@example.com"),
		`t-1001`:                       func(e *event.Event) bool { return e.Message == "Ticket T-1001" },
		`"for sø"*`:                    func(e *event.Event) bool { return e.Message == "T-10011 for Søren" },
		`eventId:order-3`:              func(e *event.Event) bool { return e == events[3] },
		`eventId:order-1*`:             func(e *event.Event) bool { return strings.HasPrefix(e.OriginalEventID, "order-1") },
		`eventId:` + events[4].EventID: func(e *event.Event) bool { return e == events[4] },
	}
	for _, limit := range []int{1, 3, 5} {
		for operator, accepts := range map[string][]int{"<": {-1}, "<=": {-1, 0}, ">": {1}, ">=": {0, 1}} {
			all["detail.amount"+operator+amounts[limit][0]] = func(e *event.Event) bool {
				value, _ := e.Detail.Get("amount")
				rank := slices.IndexFunc(amounts, func(equal []string) bool { return slices.Contains(equal, value) })
				return rank >= 0 && slices.Contains(accepts, min(max(rank-limit, -1), 1))
			}
		}
	}
	return all
}

func randomExpression(random *rand.Rand, from map[string]model, depth int) (string, model) {
	if depth == 0 {
		text := slices.Sorted(maps.Keys(from))[random.IntN(len(from))]
		return text, from[text]
	}
	a, first := randomExpression(random, from, depth-1)
	b, second := randomExpression(random, from, random.IntN(depth))
	switch kind := random.IntN(6); kind {
	case 0, 1:
		return []string{"-(", "NOT ("}[kind] + a + ")", func(e *event.Event) bool { return !first(e) }
	case 2, 3:
		return "(" + a + []string{" ", " AND "}[kind-2] + b + ")", func(e *event.Event) bool { return first(e) && second(e) }
	}
	return "(" + a + " OR " + b + ")", func(e *event.Event) bool { return first(e) || second(e) }
}

func TestPostgresAndGoSelectWhatANaiveModelDoes(t *testing.T) {
	db, random := readtest.New(t), rand.New(rand.NewPCG(15, 1))
	readtest.SaveCatalog(t, db.Store)
	var events []*event.Event
	for n := range 54 {
		events = append(events, randomEvent(random, n))
	}
	db.Insert(t, events...)
	all := leaves(events)
	cases := maps.Clone(all)
	for text, selects := range all {
		cases["-"+text] = func(e *event.Event) bool { return !selects(e) }
	}
	for range 100 {
		text, selects := randomExpression(random, all, 1+random.IntN(4))
		cases[text] = selects
	}
	vocabulary, err := db.Vocabulary(t.Context(), &filter.Filter{Event: []string{events[4].EventID}})
	readtest.Must(t, err)
	ids := func(selects model) (ids []string) {
		for _, e := range events {
			if selects(e) {
				ids = append(ids, e.OriginalEventID)
			}
		}
		return slices.Sorted(slices.Values(ids))
	}
	for text, selects := range cases {
		s, err := (&filter.Filter{Query: text}).Resolve(vocabulary)
		if err != nil {
			if !strings.Contains(err.Error(), "to must be later") {
				t.Errorf("%s: %v", text, err)
			}
			continue
		}
		w := s.Where()
		results := map[string][]string{
			"SQL":     readtest.Column[string](t, db, `SELECT original_event_id FROM audit.events WHERE `+w.SQL()+` ORDER BY 1`, w.Args...),
			"Matches": ids(s.Matches),
		}
		if stored, err := s.ForHold(); err == nil {
			// Only the tree is read back, and it is the first argument.
			c, err := filter.ParseCondition(filter.FillTemplate(stored.Template(), []string{stored.Args[0].(string)}))
			readtest.Must(t, err)
			results["a hold"] = ids(c.Widened(vocabulary).Matches)
		}
		for by, got := range results {
			if want := ids(selects); !slices.Equal(got, want) {
				t.Errorf("%s: %s selects\n%v, want\n%v", text, by, got, want)
			}
		}
	}
}
