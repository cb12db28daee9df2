package enums

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/schemas"
)

type event = schemas.AuditEventV1

const allOpen = "version: 1\nopen: [sourceTypes, targetTypes, actions, attributeKeys]\n"

func meta(keys ...string) schemas.Attributes {
	var a schemas.Attributes
	for _, key := range keys {
		a = append(a, schemas.Attribute{Key: key, Value: "secret"})
	}
	return a
}

func valid() event {
	return event{
		Source: schemas.EventSource{Type: "BANK_USER", ID: "u1", Meta: meta("IP_ADDRESS", "ROLE")},
		Action: "CHANGE_REJECTED",
		Target: schemas.EventTarget{Type: "CUSTOMER", ID: "c1"},
		Detail: meta("change.ticketId"),
	}
}

func TestApplyNormalisesAndEnriches(t *testing.T) {
	got, want := valid(), valid()
	got.Source.Type, got.Action, got.Target.Type = "Employee", "change_rejected\t", " customer"
	got.Source.Meta = meta(" role", "ip")
	want.Category, want.Severity = "approval", "warning"
	if err := mustLoad(t).Apply(&got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestApplyVerdicts(t *testing.T) {
	bank, open := mustLoad(t), mustLoad(t, write(t, allOpen))
	huge := strings.Repeat("é", 1<<19)
	for name, test := range map[string]struct {
		catalog *Catalog
		change  func(*event)
		want    string // the start of the error, or empty
	}{
		"source type":    {bank, func(e *event) { e.Source.Type = "bank secret" }, "unknown_source_type: source.sourceType is not in the catalogue; the nearest allowed value is BANK_USER"},
		"target type":    {bank, func(e *event) { e.Target.Type = "acount" }, "unknown_target_type: target.targetType is not in the catalogue; the nearest allowed value is ACCOUNT"},
		"near an alias":  {bank, func(e *event) { e.Action = "logon" }, "unknown_action: action is not in the catalogue; the nearest allowed value is LOGGED_"},
		"huge action":    {bank, func(e *event) { e.Action = huge }, "unknown_action"},
		"attribute":      {bank, func(e *event) { e.Target.Meta = meta("rol\n\x1b") }, `unknown_attribute: the key "ROL\n\x1b" of target.targetMetaAttributes is not in the catalogue; the nearest allowed value is ROLE`},
		"huge attribute": {bank, func(e *event) { e.Target.Meta = meta(huge) }, "unknown_attribute"},
		"merged keys":    {bank, func(e *event) { e.Source.Meta = meta("IP_ADDRESS", "ROLE", "ip") }, "duplicate_key"},
		"blank id":       {bank, func(e *event) { e.Source.ID = " \t" }, "missing_id: source.sourceId"},
		"no target id":   {bank, func(e *event) { e.Target.ID = "" }, "missing_id: target.targetId"},
		"system": {bank, func(e *event) {
			e.Source, e.Target = schemas.EventSource{Type: "system"}, schemas.EventTarget{Type: "SYSTEM"}
		}, ""},
		"wrong target":   {bank, func(e *event) { e.Action, e.Target.Type = "login", "CARD" }, "target_not_allowed"},
		"no detail":      {bank, func(e *event) { e.Detail = nil }, "missing_detail: detail.change.ticketId"},
		"null detail":    {bank, func(e *event) { e.Detail[0].Null = true }, "missing_detail"},
		"reserved":       {bank, func(e *event) { e.Action, e.Source.Type = "AUDITSINK_X", "?" }, "impersonation"},
		"open":           {open, func(e *event) { e.Action, e.Target.Meta = "入室", meta("floor") }, ""},
		"open reserved":  {open, func(e *event) { e.Action = " auditſink_gap" }, "impersonation"},
		"open empty":     {open, func(e *event) { e.Action = " " }, "unknown_action: action is empty"},
		"open empty key": {open, func(e *event) { e.Target.Meta = meta("") }, "unknown_attribute"},
		"open huge":      {open, func(e *event) { e.Source.Type = huge }, "unknown_source_type: source.sourceType is longer"},
		"open slash":     {open, func(e *event) { e.Target.Type = "secret/b" }, "unknown_target_type: target.targetType holds a '/'"},
		"open no id":     {open, func(e *event) { e.Target = schemas.EventTarget{Type: "secret"} }, "missing_id"},
		"open system":    {open, func(e *event) { e.Source = schemas.EventSource{Type: "system"} }, ""},
	} {
		t.Run(name, func(t *testing.T) {
			e := valid()
			test.change(&e)
			err := test.catalog.Apply(&e)
			if test.want == "" {
				if err != nil {
					t.Fatal(err)
				}
				return
			}
			var refusal *schemas.Refusal
			if !errors.As(err, &refusal) || !strings.HasPrefix(err.Error(), test.want) {
				t.Fatalf("got %v, want %s", err, test.want)
			}
			if len(refusal.Message) > 250 || strings.Contains(strings.ToLower(refusal.Message), "secret") {
				t.Errorf("the message repeats content: %.300s", refusal.Message)
			}
		})
	}
}

func TestRefusedEventIsStillNormalised(t *testing.T) {
	e := valid()
	e.Source.Type, e.Target.Type, e.Target.Meta = "robot", "card", meta("a", "ip")
	err := mustLoad(t).Apply(&e)
	if err == nil || e.Source.Type != "ROBOT" || e.Target.Type != "CARD" || e.Category != "approval" ||
		!reflect.DeepEqual(e.Target.Meta, meta("A", "IP_ADDRESS")) {
		t.Errorf("got %+v, %v", e, err)
	}
}

func TestEscapesSurviveAndMarksFollowTheirKeys(t *testing.T) {
	const path = "source.sourceMetaAttributes."
	e := valid()
	e.Action = `a\xffb\\xff`
	e.Source.Meta = meta("ip", `k\x0a`, `plain\xff`)
	e.Escaped = []string{"action", "detail.ip", path + "ip", path + `k\x0a`}
	if err := mustLoad(t, "bank", write(t, allOpen)).Apply(&e); err != nil {
		t.Fatal(err)
	}
	if e.Action != `A\xffB\\XFF` || !reflect.DeepEqual(e.Source.Meta, meta("IP_ADDRESS", `K\x0a`, `PLAIN\XFF`)) ||
		!reflect.DeepEqual(e.Escaped, []string{"action", "detail.ip", path + "IP_ADDRESS", path + `K\x0a`}) {
		t.Errorf("got %+v", e)
	}
}

func TestCanonicalEventCostsNoAllocation(t *testing.T) {
	for _, c := range []*Catalog{mustLoad(t), mustLoad(t, write(t, allOpen))} {
		e := valid()
		allocations := testing.AllocsPerRun(100, func() {
			if err := c.Apply(&e); err != nil {
				t.Fatal(err)
			}
		})
		if allocations != 0 {
			t.Errorf("%v allocations", allocations)
		}
	}
}

func BenchmarkApply(b *testing.B) {
	c, e := mustLoad(b), valid()
	for b.Loop() {
		if err := c.Apply(&e); err != nil {
			b.Fatal(err)
		}
	}
}
