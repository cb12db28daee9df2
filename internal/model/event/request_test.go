package event

import (
	"encoding/json"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/schemas"
)

func wantRefusal(t *testing.T, name string, r *Request, cause string) {
	t.Helper()
	switch err := r.Check(time.Now()); {
	case cause == "" && err != nil:
		t.Errorf("%s is refused: %v", name, err)
	case cause != "" && (err == nil || !strings.Contains(err.Error(), cause)):
		t.Errorf("%s: got %v, want a refusal that says %q", name, err, cause)
	}
}

func TestAnOwnEventHasOnlyTheValuesThatAuditsinkGivesIt(t *testing.T) {
	fresh := func() *Request {
		return &Request{Event: Own(Operator("olga\x00"), "TOKEN_CREATED", "API_TOKEN", "vera", map[string]string{"role": "\xff"})}
	}
	wantRefusal(t, "what Own makes", fresh(), "")
	for _, c := range [][2]string{
		{"action", `"action": "TRANSFERRED"`},
		{"action", `"action": "AUDITSINK_TRANSFERRED"`},
		{"service", `"service": "payments"`},
		{"source.sourceType", `"source": {"sourceType": "EMPLOYEE"}`},
		{"source.sourceMetaAttributes", `"source": {"sourceMetaAttributes": {"VERIFICATION": "signed by olga"}}`},
		{"source.sourceMetaAttributes", `"source": {"sourceMetaAttributes": {"ROLE": "admin"}}`},
		{"source.sourceMetaAttributes", `"source": {"sourceMetaAttributes": {"DATABASE_ROLE": "` + strings.Repeat("x", 64) + `"}}`},
		{"target.targetType", `"target": {"targetType": "ACCOUNT"}`},
		{"target.targetMetaAttributes", `"target": {"targetMetaAttributes": {"CUSTOMER_ID": "42"}}`},
		{"eventId", `"eventId": ""`},
		{"eventId", `"eventId": "order-17"`},
		{"eventId", `"eventId": "` + uuid.NewString() + `"`},
		{"eventId", `"eventId": "0192AAAA-0000-7000-8000-000000000000"`},
		{"eventId", `"eventId": "0192aaaa-0000-8000-8000-000000000000"`},
		{"eventTime", `"eventTime": "0001-01-01T00:00:00Z"`},
		{"eventTime", `"eventTime": "9999-01-01T00:00:00Z"`},
		{"eventTime", `"eventTime": "` + Now().Add(1).Format(time.RFC3339Nano) + `"`},
		{"outcome", `"outcome": "FAILURE"`},
		{"resultCode", `"resultCode": "200"`},
		{"category", `"category": "payments"`},
		{"severity", `"severity": "none"`},
		{"message", `"message": "paid"`},
		{"extra", `"extra": {"a": "b"}`},
		{"traceId", `"traceId": "1"`},
		{"spanId", `"spanId": "1"`},
		{"originalEventId", `"originalEventId": "1"`},
		{"schemaId", `"schemaId": 1`},
		{"schemaGuid", `"schemaGuid": "1"`},
		{"origin", `"origin": "topic"`},
		{"corrected", `"corrected": true`},
		{"redacted", `"redacted": ["detail.role"]`},
		{"voided", `"voided": true`},
		{"escaped", `"escaped": ["any text"]`},
	} {
		r := fresh()
		if err := json.Unmarshal([]byte("{"+c[1]+"}"), r.Event); err != nil {
			t.Fatal(err)
		}
		wantRefusal(t, c[1], r, ": "+c[0]+": ")
	}
	r := fresh()
	r.Signatures = [][]byte{[]byte("a customer's name, for the ledger to keep")}
	wantRefusal(t, "text as a signature", r, "signatures")

	read := Own(Actor{"API_TOKEN", "vera"}, "EVENTS_SEARCHED", "EVENTS", "", nil)
	read.EventID, read.Outcome, read.ResultCode = uuid.NewString(), schemas.OutcomeFailure, "503"
	read.Source.Meta = schemas.Attributes{{Key: "ROLE", Value: "viewer"}}
	wantRefusal(t, "what audit.record_read makes", &Request{Event: read}, "")
	retry := Own(Actor{"API_TOKEN", "vera"}, "DEAD_LETTERS_RETRIED", "DEAD_LETTERS", "", nil)
	retry.Source.Meta, retry.ResultCode = read.Source.Meta, "200"
	wantRefusal(t, "a retry through the API", &Request{Event: retry}, "")
}

func TestAChangeComesOnlyWithTheEventThatDescribesIt(t *testing.T) {
	a, b := uuid.New(), uuid.New()
	correction := &Correction{Value: "20", Salt: make([]byte, 16)}
	many := map[string]*Correction{}
	for i := range 1000 {
		many["detail.ü"+strconv.Itoa(i)] = nil
	}
	honest := map[string]Order{
		"a removal":           {Event: a, Fields: map[string]*Correction{"detail.amount": nil}},
		"another removal":     {Event: a, Fields: map[string]*Correction{"detail.amount": nil, "message": nil}},
		"a long removal":      {Event: a, Fields: many},
		"a correction":        {Event: a, Fields: map[string]*Correction{"detail.amount": correction}},
		"a voiding":           {Event: a, Void: true},
		"another voiding":     {Event: b, Void: true},
		"an erasure":          {Letter: a},
		"another one's erase": {Letter: b},
	}
	request := func(described, ordered Order) *Request {
		action, targetType, targetID, detail := described.Describe()
		e := Own(Operator("olga"), action, targetType, targetID, detail)
		ordered.By = uuid.MustParse(e.EventID)
		text, _ := json.Marshal(ordered)
		return &Request{Event: e, Redaction: &Authorised{Order: string(text)}}
	}
	for name, described := range honest {
		for other, ordered := range honest {
			cause := "does not describe"
			if name == other {
				cause = ""
			}
			wantRefusal(t, other+" recorded as "+name, request(described, ordered), cause)
		}
		wantRefusal(t, name+" alone", &Request{Event: request(described, described).Event}, "without its order")
	}
	for _, order := range []Order{
		{},
		{Event: a},
		{Event: a, Void: true, Fields: map[string]*Correction{"message": nil}},
		{Event: a, Void: true, Letter: b},
		{Event: a, Fields: map[string]*Correction{"message": nil, "detail.amount": correction}},
	} {
		wantRefusal(t, "not one thing", request(order, order), "exactly one thing")
	}
	for cause, order := range map[string]Order{
		"cannot be erased": {Event: a, Fields: map[string]*Correction{"action": nil}},
		"lacks its value":  {Event: a, Fields: map[string]*Correction{"message": {Value: "no salt"}}},
	} {
		wantRefusal(t, cause, request(order, order), cause)
	}

	voiding := honest["a voiding"]
	for _, more := range []string{`"Letter": "` + b.String() + `"}`, `"void": true}`, `"unknown": 1}`, ``} {
		r := request(voiding, voiding)
		r.Redaction.Order = strings.TrimSuffix(r.Redaction.Order, "}") + "," + more
		wantRefusal(t, r.Redaction.Order, r, "malformed")
	}
	r := request(voiding, voiding)
	r.Event = request(voiding, voiding).Event
	wantRefusal(t, "another event's order", r, "eventId")
	r.Event = Own(Operator("olga"), "TOKEN_CREATED", "API_TOKEN", "vera", nil)
	wantRefusal(t, "an order under a harmless event", r, "does not describe")
}
