package bundle

import (
	"regexp"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/model/event"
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
