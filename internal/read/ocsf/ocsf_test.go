package ocsf

import (
	"encoding/json"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/ocsftype"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/schemas"
)

// These tests check what an object says. Those in examples/ check it against the published schema.

func login() *schemas.AuditEventV1 {
	return &schemas.AuditEventV1{
		EventID: "e-1", Action: "LOGGED_IN", Category: "authentication", Severity: "info", EventTime: time.UnixMicro(1_700_000_000_123_456).UTC(),
		Source: schemas.EventSource{Type: "CUSTOMER", ID: "c-1", Meta: schemas.Attributes{{Key: "IP_ADDRESS", Value: "192.0.2.1"}}},
		Target: schemas.EventTarget{Type: "SYSTEM", ID: "app"}, Detail: schemas.Attributes{{Key: "gone", Null: true}, {Key: "note", Value: "x"}},
	}
}

func wantParts(t *testing.T, e *schemas.AuditEventV1, types map[string]ocsftype.Type, parts ...string) {
	t.Helper()
	text, err := json.Marshal(Convert(query.Event{AuditEventV1: e}, types))
	readtest.Must(t, err)
	mapped, _, _ := strings.Cut(string(text), `,"unmapped":{`)
	for _, part := range parts {
		if part, absent := strings.CutPrefix(part, "no "); strings.Contains(mapped, part) == absent {
			t.Errorf("%s must be there: %t\n%s", part, !absent, mapped)
		}
	}
}

func TestWhatAnObjectSays(t *testing.T) {
	policy, _ := readtest.Policy(t)
	ciphertext, _ := readtest.WithEmail(t, readtest.Event("a", time.Now()), policy, "192.0.2.1").Detail.Get("email")
	if readable(ciphertext) != "" || ciphertext == "" {
		t.Fatalf("%q is no ciphertext", ciphertext)
	}
	type edited = *schemas.AuditEventV1
	for _, test := range []struct {
		edit  func(edited)
		parts []string
	}{
		{func(edited) {}, []string{`"time":1700000000123,`, `"type_uid":300201,`, `"status_id":0,`, `"severity_id":1,`, `"src_endpoint":{"ip":"192.0.2.1"}`,
			`},"user":{"uid":"c-1","type":"CUSTOMER"`, `"service":{"name":"SYSTEM","uid":"app"}`, `no labels`, `no logged_time`}},
		{func(e edited) { e.Outcome, e.Severity = "SUCCESS", "warning" }, []string{`"status_id":1,`, `"severity_id":3,`}},
		{func(e edited) { e.Outcome, e.Severity = "FAILURE", "error" }, []string{`"status_id":2,`, `"severity_id":4,`}},
		{func(e edited) { e.Outcome, e.Severity = "PENDING", "critical" }, []string{`"status_id":99,"status":"PENDING"`, `"severity_id":5,`}},
		{func(e edited) { e.Voided = true }, []string{`"labels":["voided"]`}},
		{func(e edited) { e.Corrected = true }, []string{`"labels":["corrected"]`}},
		{func(e edited) { e.Origin = schemas.OriginAuditsink }, []string{`"labels":["not verified"]`}},
		{func(e edited) { e.Source.Meta[0].Value = "[2001:DB8::1]:443" }, []string{`{"ip":"2001:db8::1","port":443}`}},
		{func(e edited) { e.Source.Meta[0].Value = "10.0.0.1, 10.0.0.2" }, []string{`no src_endpoint`}},
		{func(e edited) { e.Source.Meta[0].Value, e.Message = ciphertext, ciphertext }, []string{`no src_endpoint`, `no status_detail`}},
		{func(e edited) { e.Source.Meta = schemas.Attributes{{Key: "DEVICE_ID", Value: ciphertext}} }, []string{`no src_endpoint`}},
		{func(e edited) { e.Action, e.Category, e.Severity = "OPENED", "", "" }, []string{`"activity_name":"OPENED","type_uid":99,`, `"severity_id":0,`, `"value":"c-1"`}},
		{func(e edited) { e.Category = "mine" }, []string{`"type_uid":99,`}},
	} {
		e := login()
		test.edit(e)
		wantParts(t, e, nil, test.parts...)
	}
	wantParts(t, login(), map[string]ocsftype.Type{"LOGGED_IN": 300109}, `"activity_name":"Lock"`, `"actor":{"user":{"uid":"c-1"`, `},"user":{"uid":"app"`)
	wantParts(t, login(), map[string]ocsftype.Type{"LOGGED_IN": 300250}, `"type_uid":99,`)
}

func TestTheEventComesBackFromUnmapped(t *testing.T) {
	e := login()
	e.Voided, e.Redacted, e.SpanID, e.Extra = true, []string{"detail.gone"}, "span", e.Detail
	text, err := json.Marshal(Convert(query.Event{AuditEventV1: e}, nil))
	readtest.Must(t, err)
	var back struct{ Unmapped schemas.AuditEventV1 }
	if readtest.Must(t, json.Unmarshal(text, &back)); !reflect.DeepEqual(&back.Unmapped, e) {
		t.Errorf("got %+v, want %+v", back.Unmapped, e)
	}
}

func TestAnAlertIsAFindingThatItsAcknowledgementUpdates(t *testing.T) {
	by, cause := event.Operator("olga"), uuid.New()
	a := alert.Alert{ID: uuid.New(), Rule: "failed-logins", Title: "Many", Severity: "warning", First: time.UnixMilli(5), Last: time.UnixMilli(7), Events: []uuid.UUID{cause}}
	finding := `"finding_info":{"uid":"` + a.ID.String()
	wantParts(t, a.Event(by), nil, `"type_uid":200401,`, finding, `"status":"New"`, `"severity_id":3,`, `"message":"Many"`, `"analytic":{"name":"failed-logins"`,
		`"first_seen_time":5,"last_seen_time":7,"related_events":[{"uid":"`+cause.String(), `"is_alert":true`)
	wantParts(t, alert.Acknowledgement(by, a.ID, nil), nil, `"type_uid":200402,`, finding, `"status":"Acknowledged"`, `"value":"olga"`, `no is_alert`)
}

func TestEveryOwnKindHasAClass(t *testing.T) {
	source, err := os.ReadFile("../../model/event/kinds.go")
	readtest.Must(t, err)
	kinds := 0
	for _, name := range regexp.MustCompile(`[A-Z_]+`).FindAllString(string(source), -1) {
		if _, known := event.KindOf(event.OwnPrefix + name); known {
			kinds++
			wantParts(t, &schemas.AuditEventV1{Action: event.OwnPrefix + name}, nil, `no "class_uid":0,`)
		}
	}
	if kinds < len(ownTypes) {
		t.Errorf("found %d kinds for %d types", kinds, len(ownTypes))
	}
}
