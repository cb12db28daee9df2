package redact

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/schemas"
)

// recordedRead returns the own event of a read. Each further detail has the form KEY=VALUE.
func recordedRead(action, text string, more ...string) *event.Event {
	detail := map[string]string{"filter": text, "request": "GET /api/v1/events", "events": "3"}
	for _, pair := range more {
		key, value, _ := strings.Cut(pair, "=")
		detail[key] = value
	}
	e := &event.Event{AuditEventV1: *event.Own(event.Actor{Type: "OIDC_USER", ID: "alice"}, action, "EVENTS", "", detail)}
	e.ID, e.IngestedAt, e.Origin, e.KafkaTopic = uuid.MustParse(e.EventID), event.Now(), schemas.OriginAuditsink, "internal"
	return e
}

func TestWhichRecordedReadsLoseTheirSearchText(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	readtest.SaveCatalog(t, f.Store)
	hers := newEvent("42", month(1), "email=a&a@example.com", "currency=EUR", "pin=1234", "kind=LOGGED_IN")
	hers.Source.Meta = schemas.Attributes{{Key: "IP_ADDRESS", Value: "192.0.2.1"}}
	f.Write(hers, newEvent("7", month(1), "currency=EUR"))

	const byID, byEmail, byValue, never = "id", "email", "value", ""
	reads, names := map[string][]string{}, map[uuid.UUID]string{}
	var stored []*event.Event
	add := func(when, name string, e *event.Event) {
		reads[when], names[e.ID], stored = append(reads[when], name), name, append(stored, e)
	}
	for text, when := range map[string]string{
		"entity=client/42&limit=5": byID, "sourceId=42&sourceType=CUSTOMER": byID, "targetId=42": byID,
		"attribute=customerId=42": byID, "detail=customer=42": byID,
		"detail=email=a%26a@example.com": byEmail, "detail=cc=a%26a@example.com": byEmail,
		"attribute=ip=192.0.2.1": byValue, "detail=pin=1234": byValue,
		"entity=ACCOUNT/42": never, "entity=CUSTOMER/420": never, "targetId=42&targetType=ACCOUNT": never, "detail=amount=42&limit=42": never,
		"detail=currency=EUR": never, "detail=page=1234": never, "action=LOGGED_IN": never, "detail=email=ba%26a@example.com": never,
	} {
		add(when, text, recordedRead("EVENTS_SEARCHED", text))
	}
	refused := recordedRead("REQUEST_REFUSED", "", "request=GET /api/v1/customers/42", "error=there is no /customers/42")
	add(byID, "refused", refused)
	archived := recordedRead("EVENTS_EXPORTED", "entity=CUSTOMER/42")
	archived.EventTime = month(8)
	add(byID, "archived", archived)
	token := recordedRead("TOKEN_CREATED", "entity=CUSTOMER/42")
	add(never, "no read", token)
	f.Write(stored...)
	f.archive()
	f.DropMonth(month(8))

	expect := func(r *Request, want ...[]string) *Result {
		t.Helper()
		result, err := f.try(r, dryRun)
		f.Must(err)
		var got []string
		for _, step := range result.Steps {
			if name, isRead := names[step.Event]; isRead {
				got = append(got, name)
			}
		}
		if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(slices.Concat(want...)))) {
			t.Errorf("%v %q takes the reads\n%q, want\n%q", r.Filter.Values(), r.Fields, got, want)
		}
		return result
	}
	if result := expect(customer42(), reads[byID], reads[byEmail], reads[byValue]); !strings.Contains(fmt.Sprint(result.Warnings), "1 recorded reads searched for a removed value") {
		t.Errorf("the search for a currency gave the warnings %q", result.Warnings)
	}
	r := requestFor(hers, "detail.email")
	r.Reason = "asked by a&a@example.com"
	if result := expect(r, reads[byEmail]); !strings.Contains(fmt.Sprint(result.Warnings), "--reason holds") {
		t.Errorf("a reason with the value gave the warnings %q", result.Warnings)
	}
	expect(requestBy(filter.Filter{Entity: []string{"OIDC_USER/alice"}}))
	expect(requestBy(filter.Filter{Action: []string{"AUDITSINK_EVENTS_EXPORTED"}}), []string{"archived"})
	if result := expect(requestFor(refused), []string{"refused"}); fmt.Sprint(result.Steps[0].Fields) != "[detail.error detail.request]" {
		t.Errorf("a refusal loses %q", result.Steps[0].Fields)
	}

	t.Log("nothing else of an own event changes")
	void := requestFor(refused)
	void.Void = true
	for r, says := range map[*Request]string{
		requestFor(token): "only a recorded read can be redacted", requestFor(refused, "detail.events"): "only detail.filter", void: "nothing else can be changed",
	} {
		_, err := f.try(r, dryRun)
		wantError(t, err, says)
	}

	t.Log("a read that is still in the outbox goes too")
	late := recordedRead("EVENTS_SEARCHED", "detail=email=a%26a@example.com", "late=yes")
	f.Must(f.Store.RecordRead(t.Context(), &late.AuditEventV1))
	resolved, err := customer42().resolved(new(filter.Vocabulary))
	f.Must(err)
	plan, err := newPlan(t.Context(), f.Store, resolved, (&archiveFiles{store: f.Store, unsearched: map[string]error{}}).searchDropped(resolved.selection))
	f.Must(err)
	f.StartInstance()
	f.Must(plan.carryOut(t.Context(), f.Store, forReal.StallTimeout))
	f.Assert(`SELECT detail -> 'filter' = 'null' AND detail ->> 'events' = '3' AND source_id = 'alice' FROM audit.events WHERE detail ? 'late'`)
	f.Assert(`NOT EXISTS (SELECT FROM audit.events e WHERE e::text LIKE '%example.com%' AND e::text NOT LIKE '%ba\%26a%')`)
}
