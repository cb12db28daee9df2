package bundle

import (
	"regexp"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

func TestABundleCarriesTheOperatorsSignatures(t *testing.T) {
	f := newFixture(t)
	events, operator := f.AddBatch(1, 2), ledgertest.NewKey(t)
	f.Amend(events[0], event.Order{Void: true})
	by := ledgertest.Column[uuid.UUID](f.Log, `SELECT amended_by FROM audit.amendments`)[0]
	summary := ledger.Summary{
		Version: 1, Ledger: f.ID, Event: by, Action: event.OwnPrefix + "EVENT_VOIDED", SourceType: event.OperatorType, SourceID: operator.Name(),
		Amend: new(ledger.AmendOf(&event.Order{Event: events[0].ID, By: by, Void: true}).Hash()),
	}
	signature, err := operator.SignSummary(summary.Text())
	must(t, err)
	f.Enqueue(ledger.Statement{Order: &ledger.Order{Summary: summary.Text(), Signatures: [][]byte{signature}}}, f.Key)
	f.Seal()

	// Earlier versions accept an order statement only where no event follows it.
	bundle, order := f.bundle(events...), regexp.MustCompile(`(?m)^\{"statement".*summary.*\n(\{"end")`)
	if !order.MatchString(bundle) {
		t.Fatalf("no order statement follows the events:\n%s", bundle)
	}
	for name, c := range map[string]struct {
		bundle   string
		operator ledgertest.Key
		problems int64
	}{
		"as written":             {bundle, operator, 0},
		"with another's key":     {bundle, ledgertest.NewKey(t), 1},
		"with the order removed": {order.ReplaceAllString(bundle, "$1"), operator, 1},
	} {
		orders := verify.OrderOptions{Operators: ledger.Operators{Keys: c.operator.Public, Quorum: 1}, List: true}
		report, err := Check(strings.NewReader(c.bundle), Options{Keys: f.Key.Public, Orders: orders})
		if err != nil || report.Problems != c.problems || int64(len(report.Orders)) != 1-c.problems {
			t.Errorf("%s: got %+v, %v", name, report, err)
		}
	}
}

func TestAScopedBundleHasOfOtherEventsOnlyHashesAndSignedOrders(t *testing.T) {
	f := newFixture(t)
	events, operator := f.AddBatch(1, 3), ledgertest.NewKey(t)
	for i, name := range []string{"unsigned-ursula", operator.Name(), "outside-otto"} {
		f.Amend(events[i], event.Order{Void: true})
		by := ledgertest.Column[uuid.UUID](f.Log, `SELECT amended_by FROM audit.amendments WHERE event_id = $1`, events[i].ID)[0]
		summary := ledger.Summary{
			Version: 1, Ledger: f.ID, Event: by, Action: event.OwnPrefix + "EVENT_VOIDED", SourceType: event.OperatorType, SourceID: name,
			Amend: new(ledger.AmendOf(&event.Order{Event: events[i].ID, By: by, Void: true}).Hash()),
		}
		order := &ledger.Order{Summary: summary.Text()}
		if i > 0 {
			signature, err := operator.SignSummary(summary.Text())
			must(t, err)
			order.Signatures = [][]byte{signature}
		}
		f.Enqueue(ledger.Statement{Order: order}, f.Key)
	}
	f.Seal()
	where, err := (&filter.Filter{Event: []string{events[0].EventID, events[1].EventID}}).Where()
	must(t, err)
	var out strings.Builder
	must(t, f.Store.View(t.Context(), "prove", func(tx pgx.Tx) error { _, err := WriteScoped(t.Context(), tx, where, &out); return err }))
	f.wantReport(out.String(), false, "Intact: 2 events")
	if regexp.MustCompile("ursula|otto|"+events[2].EventID).MatchString(out.String()) || strings.Count(out.String(), "summary") != 1 ||
		!strings.Contains(f.bundle(events[0]), "ursula") {
		t.Errorf("want just the signed order in\n%s", &out)
	}
}
