package redact

import (
	"fmt"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/schemas"
)

func requestBy(f filter.Filter, fields ...string) *Request {
	return &Request{Filter: f, Fields: fields, By: event.Operator("dpo"), Reason: "a request"}
}

func TestARedactionReadsAliasesInItsFilterAndItsFields(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	readtest.SaveCatalog(t, f.Store)
	e := newEvent("someone", month(1))
	e.Source.Meta = schemas.Attributes{{Key: "CUSTOMER_ID", Value: "c-1"}, {Key: "IP_ADDRESS", Value: "192.0.2.1"}}
	f.Write(e)
	f.WriteDeadLetter(`{"customerId":"c-1"}`, month(1))
	byAlias := filter.Filter{Attribute: []string{"customerId=c-1"}}

	f.run(requestBy(byAlias), dryRun, 1, 2) // the event, and the person's dead letter
	result := f.run(requestBy(byAlias, "source_meta.ip", "detail.phnoe"), dryRun, 1, 1)
	if got := fmt.Sprint(result.Steps[0].Fields, result.Warnings); got != `[source.sourceMetaAttributes.IP_ADDRESS] [no event that matches has the field "detail.phnoe"]` {
		t.Errorf("got %s", got)
	}
	if result := f.run(requestBy(filter.Filter{Action: []string{"login"}}), dryRun, 0, 0); len(result.Warnings) != 1 {
		t.Errorf("a filter that matches nothing gave the warnings %q", result.Warnings)
	}
}

func TestAProducersIDMustNameOneEventOrComeWithItsService(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	with := func(service, id string, ago int) *event.Event {
		return readtest.WithProducersID(newEvent("c-1", month(ago), "email=ada@example.com"), service, id)
	}
	ofCards, dropped, only := with("cards", "order-1", 1), with("loans", "order-1", 8), with("cards", "order-2", 1)
	f.Write(ofCards, dropped, only)
	f.archive()
	f.DropMonth(month(8))

	_, err := f.try(requestBy(filter.Filter{Event: []string{"order-1"}}), dryRun)
	wantError(t, err, `2 events have the producer's id "order-1"`)
	_, err = f.try(requestBy(filter.Filter{Event: []string{"order-2", "order-3"}}), dryRun)
	wantError(t, err, "event order-3 was not found")
	for want, by := range map[*event.Event]filter.Filter{
		ofCards: {Event: []string{"order-1"}, Service: []string{"cards"}},
		dropped: {Event: []string{"order-1"}, Service: []string{"loans"}},
		only:    {Event: []string{"order-2", only.EventID, strings.ToUpper(only.EventID)}},
	} {
		if result := f.run(requestBy(by), dryRun, 1, 1); result.Steps[0].Event != want.ID {
			t.Errorf("%v selected %s, want %s", by.Values(), result.Steps[0].Event, want.ID)
		}
	}
}

func TestAnotherCustomersAttributesStay(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	paid := newEvent("7", month(1), "note=rent")
	paid.Source.Meta = schemas.Attributes{{Key: "IP_ADDRESS", Value: "192.0.2.7"}}
	paid.Target = schemas.EventTarget{Type: "CUSTOMER", ID: "42", Meta: schemas.Attributes{{Key: "NAME", Value: "Ada"}}}
	f.Write(paid)

	result := f.run(customer42(), dryRun, 1, 1)
	if got := fmt.Sprint(result.Steps[0].Fields); got != "[detail.note target.targetMetaAttributes.NAME]" || len(result.Warnings) != 1 {
		t.Errorf("it takes %s, with the warnings %q", got, result.Warnings)
	}
	if result := f.run(customer42("source_meta"), dryRun, 1, 1); len(result.Warnings) != 0 {
		t.Errorf("naming the attributes gave the warnings %q", result.Warnings)
	}

	transfer := newEvent("42", month(1), "note=gift")
	transfer.Target = schemas.EventTarget{Type: "ACCOUNT", ID: "99", Meta: schemas.Attributes{{Key: "CUSTOMER_ID", Value: "7"}, {Key: "NAME", Value: "Bob"}}}
	f.Write(transfer)
	for _, step := range f.run(customer42(), dryRun, 2, 2).Steps {
		if got := fmt.Sprint(step.Fields); step.Event == transfer.ID && strings.Contains(got, "target.") {
			t.Errorf("of another customer's account it takes %s", got)
		}
	}
}
