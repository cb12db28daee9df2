package filter

import (
	"testing"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

func TestOnlyWhatAFilterMakesIsACondition(t *testing.T) {
	for _, text := range []string{
		``, `false`, `()`, `(true)`, `(public.f())`, `(message = 'x')`, `(action = 'A') AND false`, `(action = 'A' AND service = 'b')`,
		`(action = 'A'); DELETE FROM audit.events`, `(action = 'A'`, `(action = %1$L)`, `(event_time < 'now')`, `(detail @> '{}'::jsonb)`,
		`(detail @> '{"a": "1", "b": "2"}'::jsonb)`, `(source_type = 'A' AND target_id = 'b')`,
		`(source_meta ->> 'A'::text = 'b' OR target_meta ->> 'A'::text = 'c')`,
		`((event_time, event_id) IN (SELECT event_time, event_id FROM audit.event_ids WHERE event_id = ANY ('{}')))`,
	} {
		if c, err := ParseCondition(text); err == nil || !c.Matches(new(event.Event)) {
			t.Errorf("%s must be refused, and leave a condition that matches everything", text)
		}
	}
}

func TestAConditionOnRedactedValuesAndUndecodedBytes(t *testing.T) {
	c, err := ParseCondition(`(action = 'VIEWED') AND (source_type = 'CUSTOMER' AND source_id = 'c-1' OR ` +
		`source_meta ->> 'CUSTOMER_ID'::text = 'c-1' OR target_meta ->> 'CUSTOMER_ID'::text = 'c-1')`)
	if err != nil {
		t.Fatal(err)
	}
	e := new(event.Event)
	e.Action, e.Target.Meta, e.Redacted = "VIEWED", schemas.Attributes{{Key: "CUSTOMER_ID", Null: true}}, []string{"detail.email"}
	if c.MayHaveMatched(e) {
		t.Error("another field's redaction counts as a match")
	}
	if e.Redacted = []string{"target.targetMetaAttributes.CUSTOMER_ID"}; c.Matches(e) || !c.MayHaveMatched(e) {
		t.Error("a redacted attribute must match only perhaps")
	}
	if !c.MayBeAbout([]byte("\x06c-1")) || c.MayBeAbout([]byte("\x06c-2")) {
		t.Error("bytes must be ruled out just if they lack the id")
	}
}
