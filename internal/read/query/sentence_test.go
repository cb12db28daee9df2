package query

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

func TestSentences(t *testing.T) {
	e := &schemas.AuditEventV1{
		Source: schemas.EventSource{Type: "BANK_USER", ID: "emp-{target}"}, Action: "LOGGED_IN", Target: schemas.EventTarget{Type: "SYSTEM"},
		Service: "cards", Outcome: "SUCCESS", ResultCode: "00", Redacted: []string{"detail.gone", "detail.replaced", "message"},
		Detail: schemas.Attributes{{Key: "email", Value: "enc:v1:0123456789ab:AAAA"}, {Key: "gone", Null: true}, {Key: "n", Value: "1"}, {Key: "replaced", Value: "new"}},
	}
	for template, want := range map[string]string{
		"":                                       "bank user emp-{target}: logged in, on system",
		"{service} {outcome} {resultCode}":       "cards success 00",
		"{detail.n} {detail.email} {detail.x}":   "1 [encrypted] [none]",
		"{detail.gone} {detail.replaced}":        "[redacted] new",
		"{message}, {{detail.n}} and a single {": "[redacted], {1} and a single {",
	} {
		if got := (templates{"LOGGED_IN": {Sentence: template}}).render(e); got != want {
			t.Errorf("%q gave %q, want %q", template, got, want)
		}
	}
}

func TestTheBanksChangeSaysWhatItsDetailHas(t *testing.T) {
	bank, err := enums.Load("bank")
	readtest.Must(t, err)
	rule := bank.TargetRules()[0]
	sentences := templates{rule.Action: {Sentence: "{source} changed {target}", ByTarget: byTarget{
		rule.Target: {Sentences: rule.Sentences},
		"CARD":      postgres.TargetRule{Sentences: []string{"{source} set[ {detail.a[0]}] on {target}: {detail.change.newValue}"}},
	}}}
	const attribute, value, ticket = "change.attribute=email ", "change.newValue=[{x}] ", "change.ticketId=Z "
	for _, c := range []struct{ target, detail, want string }{
		{"CUSTOMER", attribute + value, "changed the email of customer c-1 to [{x}]"},
		{"CUSTOMER", attribute + ticket, "changed the email of customer c-1 because of ticket Z"},
		{"CUSTOMER", attribute, "changed the email of customer c-1"},
		{"CUSTOMER", value + ticket, "changed a value of customer c-1 to [{x}] because of ticket Z"},
		{"CUSTOMER", ticket, "changed customer c-1 because of ticket Z"},
		{"CUSTOMER", "", "changed customer c-1"},
		{"CUSTOMER", attribute + "change.newValue=enc:v1:0123456789ab:AAAA", "changed the email of customer c-1 to [encrypted]"},
		{"CARD", "a[0]=limit " + value, "set limit on card c-1: [{x}]"},
		{"CARD", value, "set on card c-1: [{x}]"},
		{"CARD", attribute, "changed the email of card c-1"},
	} {
		e := &schemas.AuditEventV1{Source: schemas.EventSource{Type: "BANK_USER", ID: "emp-7"}, Action: "ATTRIBUTE_CHANGED", Target: schemas.EventTarget{Type: c.target, ID: "c-1"}}
		for pair := range strings.FieldsSeq(c.detail) {
			key, value, _ := strings.Cut(pair, "=")
			e.Detail = append(e.Detail, schemas.Attribute{Key: key, Value: value})
		}
		if got := sentences.render(e); got != "bank user emp-7 "+c.want {
			t.Errorf("%s gave %q, want %q", c.detail, got, c.want)
		}
	}

	const change = " changed the email of customer c-1 to X because of ticket Z"
	for _, c := range []struct{ kind, id, outcome, want string }{
		{"BANK_USER", "emp-7", "", "emp-7" + change},
		{"SYSTEM", "", "", "system" + change},
		{"BANK_USER", "emp-7", "FAILURE", "failed: ATTRIBUTE_CHANGED by bank user emp-7 on customer c-1 (change.attribute: email, change.newValue: X, change.ticketId: Z)"},
	} {
		if got := sentences.render(&schemas.AuditEventV1{
			Source: schemas.EventSource{Type: c.kind, ID: c.id}, Action: "ATTRIBUTE_CHANGED", Target: schemas.EventTarget{Type: "CUSTOMER", ID: "c-1"}, Outcome: c.outcome,
			Detail: schemas.Attributes{{Key: "change.attribute", Value: "email"}, {Key: "change.newValue", Value: "X"}, {Key: "change.ticketId", Value: "Z"}},
		}); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestSentencesByTargetComeFromTheTables(t *testing.T) {
	db := readtest.New(t)
	db.Insert(t, readtest.Event("a", march))
	db.Exec(t, `INSERT INTO audit.actions (name, sentence) VALUES ('VIEWED', 'plain')`)
	reader := Reader{Store: db.Store}
	for stored, want := range map[string]string{`{"ACCOUNT": {"sentences": ["saw {target}"]}}`: "saw account a", `null`: "plain", `{"ACCOUNT": {"sentences": 1}}`: "plain"} {
		db.Exec(t, `UPDATE audit.actions SET by_target = nullif($1::text, 'null')::jsonb`, stored)
		page, err := reader.Page(t.Context(), new(Search), "", 1)
		readtest.Must(t, err)
		catalog, err := reader.Catalog(t.Context())
		readtest.Must(t, err)
		if rules := catalog.Actions[0].ByTarget; page.Events[0].Sentence != want || (len(rules) == 0) != (want == "plain") {
			t.Errorf("%s gave %q and %v", stored, page.Events[0].Sentence, rules)
		}
	}
}

func TestOnlyOwnEventsGetTheOwnSentences(t *testing.T) {
	e := event.Own(event.Operator("olga"), "TOKEN_CREATED", "API_TOKEN", "vera", map[string]string{"role": "viewer"})
	for origin, want := range map[string]string{
		schemas.OriginAuditsink: "operator olga (not verified) created api token vera with the role viewer",
		"unverified":            "from the catalogue",
	} {
		e.Origin = origin
		if got := (templates{e.Action: {Sentence: "from the catalogue"}}).render(e); got != want {
			t.Errorf("with the origin %s: got %q, want %q", origin, got, want)
		}
	}
}

func TestEveryOwnKindHasASentenceThatShowsItsSource(t *testing.T) {
	source, err := os.ReadFile("../../model/event/kinds.go")
	readtest.Must(t, err)
	kinds := 0
	for _, name := range regexp.MustCompile(`[A-Z_]+`).FindAllString(string(source), -1) {
		if _, known := event.KindOf(event.OwnPrefix + name); known {
			if kinds++; !strings.Contains(ownTemplates[name], "{source}") {
				t.Errorf("%s has the sentence %q", name, ownTemplates[name])
			}
		}
	}
	if kinds < len(ownTemplates) {
		t.Errorf("found %d kinds for %d sentences", kinds, len(ownTemplates))
	}
}

// FuzzSentence checks that a value is inserted as it is, wherever a neutral value would be.
func FuzzSentence(f *testing.F) {
	for _, template := range []string{"", "{source} viewed {target}", "{message}{message}", "{{message}}", "{", "}{", "{}", "{detail.}", "\xff{message}"} {
		for _, value := range []string{"plain", "{source}", "$1 ${0}", "}{"} {
			f.Add(template, value)
		}
	}
	f.Fuzz(func(t *testing.T, template, value string) {
		const neutral = "\x00"
		if value == "" || strings.HasPrefix(value, "enc:") || strings.Contains(template, neutral) {
			return // these have no plain rendering to compare with
		}
		render := func(value string) string {
			e := readtest.Event(value, march)
			e.Message, e.Detail = value, schemas.Attributes{{Key: "n", Value: value}}
			return templates{e.Action: {Sentence: template}}.render(&e.AuditEventV1)
		}
		got := render(value)
		if want := strings.ReplaceAll(render(neutral), neutral, value); got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
		if template != "" && !strings.Contains(template, "{") && got != template {
			t.Fatalf("a template without placeholders became %q", got)
		}
	})
}

func TestASentenceNeverTellsOfASuccessThatDidNotHappen(t *testing.T) {
	e := &schemas.AuditEventV1{
		Source: schemas.EventSource{Type: "CUSTOMER", ID: "c-1"}, Action: "LOGGED_IN", Target: schemas.EventTarget{Type: "SYSTEM"},
		Detail: schemas.Attributes{{Key: "by", Value: "password"}},
	}
	const failed, pending = "failed: LOGGED_IN by customer c-1 on system", "pending: LOGGED_IN by customer c-1 on system"
	for _, c := range []struct{ template, outcome, want string }{
		{"{source} logged in to {target}", "", "customer c-1 logged in to system"},
		{"{source} logged in to {target}", "SUCCESS", "customer c-1 logged in to system"},
		{"{source} logged in to {target}", "FAILURE", failed},
		{"{source} logged in to {target}", "PENDING", pending},
		{"", "FAILURE", failed},
		{"{source} hat sich angemeldet: {outcome}", "FAILURE", failed},
		{"{source} reset the failed logins by {detail.by} and {detail.by}", "FAILURE", failed + " (by: password)"},
		{"{source} failed to log in by {detail.by}", "FAILURE", "customer c-1 failed to log in by password"},
		{"{source} failed to log in", "PENDING", pending},
	} {
		if e.Outcome = c.outcome; (templates{e.Action: {Sentence: c.template}}).render(e) != c.want {
			t.Errorf("%q with the outcome %q gave %q, want %q", c.template, c.outcome, templates{e.Action: {Sentence: c.template}}.render(e), c.want)
		}
	}
	access := Access{By: event.Operator("olga"), TargetType: "EVENTS", Detail: map[string]string{"request": "GET /export"}}
	for action, want := range map[string]string{
		Exported: "failed: EVENTS_EXPORTED by operator olga on events", ExportBroken: "an export by operator olga broke off",
		Refused: "operator olga was refused GET /export with status 503",
	} {
		own := access.Event(action, 503)
		event.MarkSigners(own, []string{"olga"})
		if own.Origin = schemas.OriginAuditsink; (templates{}).render(own) != want {
			t.Errorf("%s gave %q, want %q", action, templates{}.render(own), want)
		}
	}
}
