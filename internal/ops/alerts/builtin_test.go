package alerts

import (
	"bytes"
	"encoding/json"
	"os"
	"slices"
	"strconv"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/hold"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/schemas"
)

// samples returns the first sample of each action.
func samples(t *testing.T) map[string]schemas.AuditEventV1 {
	byAction := map[string]schemas.AuditEventV1{}
	for _, name := range []string{"bank", "platform"} {
		text, err := os.ReadFile("../../../examples/samples/" + name + ".jsonl")
		readtest.Must(t, err)
		for line := range bytes.Lines(text) {
			var e schemas.AuditEventV1
			if readtest.Must(t, json.Unmarshal(line, &e)); byAction[e.Action].Action == "" {
				byAction[e.Action] = e
			}
		}
	}
	return byAction
}

// Each rule is given all of its events but one, and then that one.
func everyBuiltInRuleFires(t *testing.T, w *world) {
	sample := samples(t)
	type edit = func(e *event.Event, i string)
	like := func(model schemas.AuditEventV1, n int, edits ...edit) (events []*event.Event) {
		for i := range n {
			e := readtest.Event("", event.Now())
			e.Source, e.Action, e.Target, e.Outcome, e.Detail = model.Source, model.Action, model.Target, model.Outcome, model.Detail
			for _, edit := range edits {
				edit(e, strconv.Itoa(i))
			}
			events = append(events, e)
		}
		return events
	}
	own := func(action, targetType string, detail map[string]string) []*event.Event {
		return like(*event.Own(event.Operator("ann"), action, targetType, "1", detail), 1)
	}
	by := func(id string) edit { return func(e *event.Event, _ string) { e.Source.ID = id } }
	byMany := func(e *event.Event, i string) { e.Source.ID = "user-" + i }
	failed := func(e *event.Event, _ string) { e.Outcome = schemas.OutcomeFailure }
	noAddress := func(e *event.Event, _ string) { e.Source.Meta = nil }
	noTicket := func(e *event.Event, _ string) { e.Detail = nil }
	customers := func(e *event.Event, i string) { e.Target = schemas.EventTarget{Type: "CUSTOMER", ID: "cust-" + i} }
	sameExecution := func(e *event.Event, _ string) {
		e.Target, e.Detail = sample["APPROVAL_REJECTED"].Target, sample["APPROVAL_REJECTED"].Detail
	}
	as := func(action string) edit { return func(e *event.Event, _ string) { e.Action = action } }
	// The approval of the sample is by somebody else, and comes first.
	approved := func(request, approval string, edits ...edit) []*event.Event {
		return slices.Concat(like(sample[request], 1, edits...), like(sample[approval], 1, edits...),
			like(sample[approval], 1, append(edits, by(sample[request].Source.ID))...))
	}

	j := w.instance("bank", "platform")
	w.run(j)
	var fired []string
	for _, c := range []struct {
		rule   string
		events []*event.Event
	}{
		{failedLogins, like(sample["LOGGED_IN"], 5, failed, noAddress)},
		{"password-spraying", like(sample["LOGGED_IN"], 20, failed, byMany)},
		{"self-approval", approved("CHANGE_REQUESTED", "CHANGE_APPROVED")},
		{"self-approval-without-ticket", approved("CHANGE_REQUESTED", "CHANGE_APPROVED", noTicket)},
		{"customer-browsing", like(sample["VIEWED"], 100, customers)},
		{"mass-deletion", like(sample["VIEWED"], 20, as("DELETED"))},
		{"failed-authentications", like(sample["AUTHENTICATION_FAILED"], 5, noAddress)},
		{"failed-authentications-by-address", like(sample["AUTHENTICATION_FAILED"], 6, byMany)},
		{"self-granted-approval", approved("APPROVAL_REQUESTED", "APPROVAL_GRANTED")},
		{"deployed-after-rejection", slices.Concat(
			like(sample["APPROVAL_REJECTED"], 1), like(sample["DEPLOYMENT_SUCCEEDED"], 1), like(sample["DEPLOYMENT_SUCCEEDED"], 1, sameExecution))},
		{"failing-deployments", like(sample["DEPLOYMENT_FAILED"], 3)},
		{"rollback-failed", slices.Concat(like(sample["DEPLOYMENT_ROLLED_BACK"], 1), like(sample["DEPLOYMENT_FAILED"], 1, as("DEPLOYMENT_ROLLBACK_FAILED")))},
		{"large-export", slices.Concat(
			own(query.ExportGrew, "EVENTS", map[string]string{"events": "100000"}), own(query.ExportGrew, "EVENTS", map[string]string{"events": "10000"}))},
		{"redaction", slices.Concat(own("EVENT_VOIDED", "EVENT", nil), own("EVENT_REDACTED", "EVENT", nil))},
		{"hold-released", slices.Concat(own(hold.Placed, "LEGAL_HOLD", nil), own(hold.Released, "LEGAL_HOLD", nil))},
		{"gap-accepted", slices.Concat(own("LEDGER_RESUMED", "LEDGER", nil), own("GAP_ACCEPTED", "KAFKA_PARTITION", nil))},
	} {
		last := len(c.events) - 1
		w.InsertBatch(t, c.events[:last]...)
		w.run(j)
		w.expect(fired...)
		w.InsertBatch(t, c.events[last])
		w.run(j)
		fired = append(fired, c.rule)
		w.expect(fired...)
	}
	if len(fired) != len(j.rules.Rules) {
		t.Errorf("%d of the %d rules were tried", len(fired), len(j.rules.Rules))
	}
}
