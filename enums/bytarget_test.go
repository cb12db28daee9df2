package enums

import (
	"regexp"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/schemas"
)

const payments = `version: 1
actionsByTarget:
  created:
    transaction:
      requiredDetail: [currency]
      detailTypes: {amount: number, n: Integer, ok: boolean, on: date, at: time, to: email, ip: ip, note: text, oldAmount: number}
      sentences: ["{source} paid[ {detail.amount}]"]
    "*":
      detailTypes: {version: integer}
`

func TestRulesByTargetAreApplied(t *testing.T) {
	path := write(t, payments)
	c := mustLoad(t, path, "bank", path, "no-old-values")
	check := func(target, key, value, want string) {
		t.Helper()
		e := valid()
		e.Action, e.Target.Type, e.Detail = "CREATED", target, schemas.Attributes{{Key: key, Value: value}}
		if key != "alone" {
			e.Detail = append(e.Detail, schemas.Attribute{Key: "currency", Value: "EUR"})
			e.Detail.Sort()
		}
		if err := c.Apply(&e); (err == nil) != (want == "") || err != nil && !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s with %s=%q: got %v, want %q", target, key, value, err, want)
		}
	}
	check("transaction", "alone", "", "missing_detail: detail.currency is missing")
	check("CARD", "alone", "", "")
	check("CARD", "amount", "much", "")
	check("CARD", "version", "x", "invalid_field: detail.version is not an integer")
	check("TRANSACTION", "version", "x", "invalid_field")
	check("TRANSACTION", "oldAmount", "", "") // it is dropped, and so is missing from a dead letter
	for key, values := range map[string][2]string{
		"amount": {"1250.00|-3|1e+21", "whole balance||1,250.00|NaN|1\n"}, "n": {"0|-12", "1.0"}, "ok": {"true|FALSE", "yes"},
		"on": {"2026-01-31", "2026-02-30|31/01/2026"}, "at": {"2026-01-31T09:30:00.5+01:00", "2026-01-31"},
		"to": {"søren@example.com", "x|A <a@example.com>"}, "ip": {"192.0.2.1|2001:db8::1", "192.0.2"}, "note": {"|any", ""},
	} {
		for value := range strings.SplitSeq(values[0], "|") {
			check("TRANSACTION", key, value, "")
		}
		for value := range strings.SplitSeq(values[1], "|") {
			if key != "note" {
				check("TRANSACTION", key, value, "invalid_field: detail."+key+" is not ")
			}
		}
	}
}

func TestABrokenRuleByTargetNamesLineAndCause(t *testing.T) {
	for _, test := range []struct{ old, new, want string }{
		{"created", "creatd", ":3: the action CREATD is not in the catalogue; the nearest allowed value is CREATED"},
		{"created", "login", ":4: the action LOGGED_IN does not go with TRANSACTION"},
		{"transaction", "transactions", ":4: the target type TRANSACTIONS is not in the catalogue"},
		{`"*"`, "transaction", ":8: transaction occurs twice"},
		{`"*"`, "*", `:8: not valid YAML: did not find expected alphabetic or numeric character; quote a *`},
		{"sentences", "sentence", `:7: unknown key "sentence" in CREATED on TRANSACTION; the nearest valid one is sentences`},
		{"amount: number", "amount: decimal", `:6: unknown type "decimal"; the types are boolean, date`},
		{"n: Integer", "amount: text", ":6: amount occurs twice"},
		{"{version: integer}", "{}", ":9: detailTypes is empty"},
		{"      detailTypes: {version: integer}\n", "", ":8: * has no value"},
		{"{source}", "{sorce}", `:7: unknown placeholder "{sorce}"`},
		{"paid[", "[paid[", ":7: sentence has a [ without its partner"},
		{"paid[", "[paid][", `:7: the optional part "[paid]" has no placeholder`},
		{"\"*\":\n      detailTypes: {version", "TRANSACTION:\n      detailTypes: {amount", ":9: amount has the type integer here, and number at "},
		{"  created:\n    transaction", "  attribute_changed:\n    '*': {sentences: mine}\n  created:\n    transaction", ":4: ATTRIBUTE_CHANGED on * has other sentences at bank:"},
	} {
		path := write(t, strings.Replace(payments, test.old, test.new, 1))
		if _, err := Load("bank", path); err == nil || !strings.HasPrefix(err.Error(), path+test.want) {
			t.Errorf("%q: got %v, want %s", test.new, err, test.want)
		}
	}
}

func TestBankOnlyGainedSentencesAndOCSFTypes(t *testing.T) {
	text, err := Builtin("bank")
	if err != nil {
		t.Fatal(err)
	}
	released, _, _ := strings.Cut(string(text), "actionsByTarget:")
	released = regexp.MustCompile(`(?m)^ +ocsf: .*\n`).ReplaceAllString(released, "")
	bank, path := mustLoad(t, "bank"), write(t, released)
	if got := mustLoad(t, path).Digest(); got != "290a696572c091aa76d3f65fe27351f51fb7f88b97bc1d34ae6aa18af38f611b" || got == bank.Digest() {
		t.Errorf("without its rules by target and its OCSF types, bank has the digest %s", got)
	}
	if mustLoad(t, path, "bank").Digest() != bank.Digest() {
		t.Error("a copy of the released bank adds something to today's")
	}
	for _, rule := range bank.TargetRules() {
		if len(rule.RequiredDetail)+len(rule.DetailTypes) > 0 {
			t.Errorf("%+v would refuse commands that bank has accepted", rule)
		}
	}
}
