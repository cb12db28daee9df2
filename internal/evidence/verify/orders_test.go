package verify

import (
	"encoding/json"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/schemas"
)

var testLedger = uuid.New()

func operatorKey(t *testing.T, name string) *ledger.Signer {
	path := filepath.Join(t.TempDir(), name)
	_, err := ledger.GenerateKey(path, name)
	ledgertest.Must(t, err)
	signer, err := ledger.LoadSigner(path)
	ledgertest.Must(t, err)
	return signer
}

// given is an order of the operator alice as the writer leaves it. A test takes parts of it away.
type given struct {
	order *ledger.Order
	amend *ledger.Amend
	event *event.Event
	drop  *ledger.Drop
	// fromLake makes the drop the lake's.
	fromLake bool
}

// give makes an order. detail is keys and values in turn.
func give(t *testing.T, action string, change *event.Order, signers []*ledger.Signer, detail ...string) *given {
	terms := map[string]string{"reason": "a test"}
	for i := 0; i < len(detail); i += 2 {
		terms[detail[i]] = detail[i+1]
	}
	kind, _ := event.KindOf(event.OwnPrefix + action)
	request := &event.Request{Event: event.Own(event.Operator("alice"), action, kind.Targets[0], "target", terms)}
	g := &given{event: &event.Event{AuditEventV1: *request.Event, ID: uuid.MustParse(request.Event.EventID)}}
	if change != nil {
		change.By, change.Event = g.event.ID, uuid.New()
		text, err := json.Marshal(change)
		ledgertest.Must(t, err)
		request.Redaction, g.amend = &event.Authorised{Order: string(text)}, ledger.AmendOf(change)
	}
	summary, err := ledger.Summarise(testLedger, request)
	ledgertest.Must(t, err)
	g.order = &ledger.Order{Summary: summary.Text()}
	for _, signer := range signers {
		signature, err := signer.SignSummary(g.order.Summary)
		ledgertest.Must(t, err)
		g.order.Signatures = append(g.order.Signatures, signature)
	}
	g.event.Origin = schemas.OriginAuditsink
	event.MarkSigners(&g.event.AuditEventV1, nil)
	return g
}

func (g *given) with(change func(*given)) *given { change(g); return g }

// asReleased leaves what a version without order statements stored.
func asReleased(g *given) { g.order, g.event.Source.Meta = nil, nil }

// checkOrders gives each of the orders ten indexes of a ledger, and returns the report with its text.
func checkOrders(options OrderOptions, scope Scope, all ...*given) (*Report, string) {
	report := new(Report)
	orders := NewOrders(report, nil, options)
	for i, g := range all {
		index := int64(10 * i)
		statement := ledger.Statement{Ledger: testLedger, Order: g.order, Drop: g.drop}
		if d := g.drop; g.fromLake {
			statement.Drop, statement.LakeDrop = nil, &ledger.LakeDrop{From: d.From, To: d.To, Time: d.Time, Holds: d.Holds}
		}
		orders.Statement(index, statement)
		orders.Statement(index+1, ledger.Statement{Ledger: testLedger, Amend: g.amend})
		if g.event != nil {
			orders.Event(index+2, g.event)
		}
	}
	orders.Finish(scope)
	var text strings.Builder
	report.Print(&text)
	return report, text.String()
}

func voiding() *event.Order { return &event.Order{Void: true} }

var january = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

func ofLake(g *given) { g.fromLake = true }

// dropAfter returns a drop of January, so many days after its end.
func dropAfter(days int, holds ...uuid.UUID) *given {
	return &given{drop: &ledger.Drop{From: january, To: january.AddDate(0, 1, 0), Time: january.AddDate(0, 1, days), Holds: holds}}
}

func TestOrdersAreCountedAndListed(t *testing.T) {
	const none = "Accepted: 0 redactions, 0 corrections, 0 voidings, 0 drops, 0 adoptions, 0 retries.\n"
	if _, text := checkOrders(OrderOptions{}, WholeLedger); text != none {
		t.Errorf("an empty log gives %q", text)
	}

	alice := []*ledger.Signer{operatorKey(t, "alice")}
	field := func(c *event.Correction) *event.Order {
		return &event.Order{Fields: map[string]*event.Correction{"message": c}}
	}
	oldDrop := give(t, "EVENTS_DROPPED", nil, nil, "beforeBatch", "0").with(asReleased)
	oldDrop.event.Target.ID, oldDrop.drop = "2026-01", &ledger.Drop{From: january}
	all := []*given{
		give(t, "EVENT_REDACTED", field(nil), nil).with(asReleased).with(func(g *given) { g.event = nil }),
		give(t, "DEAD_LETTERS_RETRIED", nil, nil, "count", "3").with(asReleased),
		give(t, "STATEMENTS_ADOPTED", nil, nil, "count", "2").with(asReleased),
		oldDrop,
		give(t, "EVENT_VOIDED", voiding(), nil),
		give(t, "EVENT_REDACTED", field(nil), alice),
		give(t, "EVENT_REDACTED", field(&event.Correction{Value: "x"}), alice, "replaced", "true"),
		give(t, "DEAD_LETTERS_RETRIED", nil, alice, "count", "4").with(func(g *given) { g.event = nil }),
		give(t, "RETENTION_SET", nil, alice, "keep", "90d"),
		dropAfter(90),
	}
	report, text := checkOrders(OrderOptions{Operators: ledger.Operators{Keys: alice[0].Public, Quorum: 1}, From: 50, List: true}, WholeLedger, all...)
	text = strings.Join(strings.Fields(text), " ")
	for _, want := range []string{
		"Accepted: 2 redactions (1 not verified), 1 corrections, 1 voidings (1 not verified), 2 drops (1 not verified), " +
			"1 adoptions of 2 statements (1 not verified), 2 retries of 7 dead letters (1 not verified), 1 retention policies.",
		"1 - redaction " + all[0].amend.Event.String() + " not verified - ",
		"30 " + oldDrop.event.EventTime.Format(time.RFC3339) + " drop 2026-01 not verified alice",
		"voiding " + all[4].amend.Event.String() + " not verified alice",
		"retry 4 dead letters signed by alice alice",
		"90 2026-05-02T00:00:00Z drop 2026-01 signed by alice alice",
	} {
		if !strings.Contains(text, want) || report.Problems > 0 || len(report.Orders) != len(all) {
			t.Errorf("want no finding, and %q in: %s", want, text)
		}
	}

	report, text = checkOrders(OrderOptions{}, WholeLedger, all...)
	if report.Problems > 0 || report.Orders != nil || report.Accepted.Redactions != (Count{Count: 2, NotVerified: 2}) || !strings.Contains(text, "4 orders have signatures that were not checked") {
		t.Errorf("without operator keys: %s", text)
	}
}

func TestAnOperatorsNameCannotPassForASignature(t *testing.T) {
	g := give(t, "DEAD_LETTERS_RETRIED", nil, nil).with(asReleased)
	g.event.Source.ID = "signed by alice\n\x1b[2J"
	if _, text := checkOrders(OrderOptions{List: true}, WholeLedger, g); !strings.Contains(text, `not verified  "signed by alice\n\x1b[2J"`) {
		t.Error(text)
	}
}

func TestWhichOrdersAndDropsAreFindings(t *testing.T) {
	alice, bob, mallory := operatorKey(t, "alice"), operatorKey(t, "bob"), operatorKey(t, "alice")
	both := []*ledger.Signer{alice, bob}
	keyed := OrderOptions{Operators: ledger.Operators{Keys: append(alice.Public, bob.Public...), Quorum: 2}}
	later := keyed
	later.From = 10
	void := func(signers ...*ledger.Signer) *given { return give(t, "EVENT_VOIDED", voiding(), signers) }
	policy := func(keep string, signers ...*ledger.Signer) *given {
		for began := event.Now(); event.Now().Equal(began); { // the clock must tell two policies apart
			runtime.Gosched()
		}
		return give(t, "RETENTION_SET", nil, signers, "keep", keep, "unarchived", "false")
	}
	signed, short, long := void(both...), policy("1d", both...), policy("90d", both...)
	old := give(t, "DEAD_LETTERS_RETRIED", nil, nil).with(asReleased)
	hold := give(t, "HOLD_PLACED", nil, nil)
	release := func(signers ...*ledger.Signer) *given {
		return give(t, "HOLD_RELEASED", nil, signers, "placingEvent", hold.event.EventID)
	}
	carried := give(t, "HOLD_CARRIED_OVER", nil, nil, "placingEvent", old.event.EventID)

	for _, c := range []struct {
		name    string
		options OrderOptions
		scope   Scope
		all     []*given
		finding string
	}{
		{"two signatures", keyed, WholeLedger, []*given{signed}, ""},
		{"no signature", keyed, WholeLedger, []*given{void()}, "0 of the 2"},
		{"one signature twice", keyed, WholeLedger, []*given{void(alice, alice)}, "1 of the 2"},
		{"another key of that name", keyed, Excerpt, []*given{void(mallory, bob)}, "--operators-from"},
		{"an unsigned adoption", keyed, WholeLedger, []*given{give(t, "STATEMENTS_ADOPTED", nil, nil)}, "0 of the 2"},
		{"an amendment alone", keyed, Excerpt, []*given{{amend: signed.amend}}, "has no order statement"},
		{"an own event alone", keyed, WholeLedger, []*given{old}, "has no order statement"},
		{"before the boundary", later, WholeLedger, []*given{void(), signed}, ""},
		{"at the boundary", later, WholeLedger, []*given{signed, void()}, "in statement 11"},
		{"an amendment under an old id", later, WholeLedger, []*given{old, {amend: &ledger.Amend{By: old.event.ID, Void: true}}}, "has no order statement"},
		{"an order statement taken from the queue", OrderOptions{}, WholeLedger, []*given{{event: hold.event}}, "has lost its order statement"},
		{"a bundle that leaves it out", OrderOptions{}, Excerpt, []*given{{event: hold.event}}, ""},
		{"an amend statement taken from the queue", OrderOptions{}, WholeLedger, []*given{{order: signed.order}}, "lost its amend statement"},
		{"an archive that ends between the two", keyed, StartOfLedger, []*given{{order: signed.order}}, ""},
		{"an archive without it", keyed, StartOfLedger, []*given{{order: signed.order, event: signed.event}}, "lost its amend statement"},
		{"another amendment", keyed, WholeLedger, []*given{void(both...).with(func(g *given) { g.amend.Fields = map[string]*tlog.Hash{"message": nil} })}, "is not the amendment"},
		{"a second amendment", keyed, WholeLedger, []*given{signed, {amend: &ledger.Amend{By: signed.event.ID}}}, "a second amendment"},
		{"another reason", keyed, WholeLedger, []*given{void(both...).with(func(g *given) { g.event.Detail[0].Value = "other" })}, "not what its own event says"},
		{"another operator", keyed, WholeLedger, []*given{void(both...).with(func(g *given) { g.event.Source.ID = "bob" })}, "not what its own event says"},
		{"a replay", keyed, WholeLedger, []*given{signed, signed}, "occurs twice"},
		{"another ledger", OrderOptions{}, WholeLedger, []*given{void().with(func(g *given) {
			g.order.Summary = strings.Replace(g.order.Summary, testLedger.String(), uuid.NewString(), 1)
		})}, "for another ledger"},

		{"a drop on the day", keyed, WholeLedger, []*given{long, dropAfter(90)}, ""},
		{"a drop a day early", keyed, WholeLedger, []*given{long, dropAfter(89)}, "came too early"},
		{"a drop before its policy", keyed, WholeLedger, []*given{dropAfter(90), long}, "no signed retention policy"},
		{"an unsigned policy before the boundary", later, WholeLedger, []*given{policy("1d"), dropAfter(90)}, "no signed retention policy"},
		{"an old policy held back", keyed, WholeLedger, []*given{long, short, dropAfter(2)}, "came too early"},
		{"a drop with no time", keyed, WholeLedger, []*given{long, {drop: &ledger.Drop{}}}, "no signed retention policy"},
		{"a drop with no archive", keyed, WholeLedger, []*given{long, dropAfter(90).with(func(g *given) { g.drop.Unarchived = true })}, "did not wait for the archive"},
		{"a policy with no operator keys", OrderOptions{}, WholeLedger, []*given{long, dropAfter(2)}, ""},
		{"a hold that retention saw", OrderOptions{}, WholeLedger, []*given{hold, carried, dropAfter(90, hold.event.ID, old.event.ID)}, ""},
		{"a hold hidden from retention", OrderOptions{}, WholeLedger, []*given{hold, dropAfter(90)}, "took no account of the hold"},
		{"a hold hidden from the lake's retention", OrderOptions{}, WholeLedger, []*given{hold, dropAfter(90).with(ofLake)}, "took no account of the hold"},
		{"a lake drop by Postgres's period", keyed, WholeLedger, []*given{long, dropAfter(90).with(ofLake)}, "came too early"},
		{"a lake drop by its own period", keyed, WholeLedger,
			[]*given{give(t, "RETENTION_SET", nil, both, "keep", "1d", "lakeKeep", "90d"), dropAfter(90).with(ofLake)}, ""},
		{"a released hold", keyed, WholeLedger, []*given{long, hold, release(both...), dropAfter(90)}, ""},
		{"a hold released too late", keyed, WholeLedger, []*given{long, hold, dropAfter(90), release(both...)}, "took no account of the hold"},
		{"a hold released by nobody", keyed, WholeLedger, []*given{long, hold, release(), dropAfter(90)}, "took no account of the hold"},
	} {
		report, text := checkOrders(c.options, c.scope, c.all...)
		if (report.Problems > 0) != (c.finding != "") || !strings.Contains(text, c.finding) {
			t.Errorf("%s: want the finding %q in:\n%s", c.name, c.finding, text)
		}
	}
}
