package alerting_test

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/rules/alerting"
)

func TestLoadRefuses(t *testing.T) {
	catalog := must(enums.Load("bank", write(t, "version: 1\nfields:\n  encrypt: [detail.iban]")))
	rule := func(lines ...string) string { return header + "  r:\n    " + strings.Join(lines, "\n    ") }
	const when = "when: action:VIEWED"
	for text, want := range map[string]string{
		"":                       `:1: a file of rules starts with "version: 1"`,
		"version: 2\nnew: 1":     `:1: a file of rules starts with "version: 1"`,
		"version: 1":             `:1: the file has no "rules:"`,
		header:                   `:2: "rules" has no value`,
		header + "  - name: r":   `:3: rules must consist of lines`,
		header + "  a b: {}":     `:3: "a b" cannot name a rule`,
		header + "  r: \xff":     `:3: this is not text in UTF-8`,
		rule(when) + "\n---\na:": `:6: a file of rules has only one YAML document`,
		rule(when) + "\n  r: {}": `:5: "r" is given twice`,

		rule("when: a: b"): `:4: not valid YAML`,
		rule("title: t"):   `:3: rule r: it needs when`,
		rule("when: !outcome:SUCCESS action:LOGIN"): `:4: rule r: when must be text`,
		rule("enabled: false"):                      `none to turn off`,
		rule(when, "withn: 1m"):                     `:5: unknown key "withn" in the rule r; did you mean within?`,
		rule(when, "severity: high"):                `:5: rule r: severity must be info or warning or critical`,

		rule("when: action:LOGED_IN"):                 `:4: rule r: when: the catalogue has no action "LOGED_IN"; did you mean LOGGED_IN?`,
		rule("when: action:LOGX*"):                    `no action starts with "LOGX"`,
		rule("when: action:AUDITSINK_HOLD_RELEASD"):   `did you mean AUDITSINK_HOLD_RELEASED?`,
		rule("when: action:AUDITSINK_ALERT_FIRED"):    `rules never see`,
		rule("when: acton:VIEWED"):                    `did you mean action?`,
		rule("when: BRANCH_CODE:7"):                   `no attribute key "BRANCH_CODE"`,
		rule("when: outcome:FAILED"):                  `outcome must be`,
		rule("when: action:VIEWED or action:LOGIN"):   `in capitals`,
		rule("when: action:VIEWED from:1h"):           `cannot have a time ago`,
		rule("when: detail.iban:DE1"):                 `encrypts or drops it`,
		rule(when, "then: action:NOPE", "within: 1m"): `:5: rule r: then: the catalogue has no action`,

		rule(when, "count: 5"):                                                 `:5: rule r: count needs within`,
		rule(when, "by: source"):                                               `:5: rule r: by needs count`,
		rule(when, "silentFor: 1m", "count: 2"):                                `:6: rule r: count does not go with silentFor`,
		rule(when, "count: 0", "within: 1m"):                                   `from 1 to 1000`,
		rule(when, "count: 5", "within: 10"):                                   `:6: rule r: within: expected a duration`,
		rule(when, "count: 5", "within: 1y"):                                   `from 1s to 90d`,
		rule(when, "count: 5", "within: 1m", "by: sorceId"):                    `:7: rule r: by: there is no field "sorceId"; did you mean sourceId?`,
		rule(when, "count: 5", "within: 1m", "by: attribute.BRANCH"):           `there is no field`,
		rule(when, "count: 5", "within: 1m", "by: []"):                         `from 1 to 8 fields`,
		rule(when, "count: 5", "within: 1m", "by: detail.iban"):                `encrypts or drops it`,
		rule(when, "count: 5", "within: 1m", "by: ip", "distinct: IP_ADDRESS"): `would never fire`,
	} {
		path := write(t, text)
		if _, err := alerting.Load([]string{path}, catalog); err == nil || !strings.HasPrefix(err.Error(), path+":") || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestBuiltInRules(t *testing.T) {
	for names, rules := range map[string]int{"bank": 10, "platform": 10, "bank,platform,auditsink": 16} {
		list := strings.Split(names, ",")
		if set := must(alerting.Load(list, must(enums.Load(list[:min(len(list), 2)]...)))); len(set.Rules) != rules || set.Rule("gap-accepted") == nil {
			t.Errorf("%s has %d rules, want %d with auditsink's own", names, len(set.Rules), rules)
		}
	}
	if _, err := alerting.Load([]string{"platform"}, must(enums.Load("bank"))); err == nil || !strings.Contains(err.Error(), "need the catalogue") {
		t.Errorf("with another catalogue: %v", err)
	}
	hiding := must(enums.Load("bank", write(t, "version: 1\nfields:\n  encrypt: [source.sourceMetaAttributes.IP_ADDRESS, detail.events]")))
	if set := must(alerting.Load([]string{"bank"}, hiding)); len(set.Rules) != 9 || len(set.Warnings) != 1 || !strings.Contains(set.Warnings[0], "password-spraying") {
		t.Errorf("with encrypted addresses there are %d rules, and the warnings %q", len(set.Rules), set.Warnings)
	}
}

func TestFilesChangeBuiltInRules(t *testing.T) {
	path := write(t, header+"  failed-logins: {when: action:LOGIN, count: 3, within: 1m}\n  redaction: {enabled: false}")
	set := load(path, "bank")
	if set.Rule("failed-logins").Count != 3 || set.Rule("redaction") != nil || set.Digest != load("bank", path).Digest || set.Digest == load("bank").Digest {
		t.Errorf("got %+v", set)
	}
	other := write(t, header+"  failed-logins: {when: action:LOGIN}")
	if _, err := alerting.Load([]string{"bank", path, other}, must(enums.Load())); err == nil || !strings.Contains(err.Error(), "also defined at "+path+":3") {
		t.Errorf("in two files: %v", err)
	}
}

func TestOpenListsTakeAnyName(t *testing.T) {
	catalog := must(enums.Load("bank", write(t, "version: 1\nopen: [actions, attributeKeys]")))
	if _, err := alerting.Load([]string{write(t, header+"  r: {when: action:ANY_THING, by: attribute.BRANCH, count: 2, within: 1m}")}, catalog); err != nil {
		t.Error(err)
	}
}

func TestDigestIgnoresHowAFileIsWritten(t *testing.T) {
	text := header + "  r:\n    when: action:VIEWED\n    by: [sourceId, IP_ADDRESS]\n    count: 2\n    within: 1h\n"
	for _, other := range []string{
		"\ufeff# A comment\r\n" + strings.ReplaceAll(text, "\n", "\r\n"),
		must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)),
		strings.NewReplacer("1h", "60m", "[sourceId, IP_ADDRESS]", "source_id, ip").Replace(text),
	} {
		if load(write(t, other)).Digest != load(write(t, text)).Digest {
			t.Errorf("%q has another digest", other)
		}
	}
}

func TestRewordingARuleKeepsItsBurst(t *testing.T) {
	const rule = header + "  r: {when: outcome:FAILURE, count: 2, within: 1m, title: "
	h := newHarness(t, load(write(t, rule+"a}")))
	h.step(batch(start, h.logins("a", 0, 0)...))
	h.rules = load(write(t, rule+"b}"))
	h.step(batch(start, h.logins("a", 0, 0)...))
	h.expect(1, "across a change of title")
}
