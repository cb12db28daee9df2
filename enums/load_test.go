package enums

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

const addition = `version: 1
actions:
  CARD_FROZEN:
    description: 凍結
    targets: [card]
    category: lifecycle
    severity: warning
    sentence: "{source} froze {target}"
`

func write(tb testing.TB, text string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "my.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}

func mustLoad(tb testing.TB, names ...string) *Catalog {
	tb.Helper()
	c, err := Load(names...)
	if err != nil {
		tb.Fatal(err)
	}
	return c
}

func TestSmallFileAddsAnActionInEitherOrder(t *testing.T) {
	path := write(t, addition)
	for _, c := range []*Catalog{mustLoad(t, "bank", path), mustLoad(t, path, "bank", "bank")} {
		e := valid()
		e.Action, e.Target.Type = "card_frozen", "CARD"
		if err := c.Apply(&e); err != nil || e.Category != "lifecycle" {
			t.Errorf("category %q, %v", e.Category, err)
		}
		if actions := c.Actions(); len(actions) != 13 || actions[1].Name != "CARD_FROZEN" {
			t.Errorf("actions: %+v", actions)
		}
	}
	if _, err := Load(path); err == nil || !strings.Contains(err.Error(), "such as bank") {
		t.Errorf("alone: %v", err)
	}
}

func TestDigestFollowsContentAndNotSpelling(t *testing.T) {
	digest := func(text string) string { return mustLoad(t, "bank", write(t, text)).Digest() }
	want := digest(addition)
	same := []string{"\ufeff" + addition, strings.ReplaceAll(addition, "\n", "\r\n"), "# note\n---\n" + addition + "---\n"}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, bom := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			text, err := unicode.UTF16(order, bom).NewEncoder().String(addition)
			if err != nil {
				t.Fatal(err)
			}
			same = append(same, text)
		}
	}
	for _, text := range same {
		if digest(text) != want {
			t.Errorf("another digest for %q", text)
		}
	}
	for _, more := range []string{"open: actions", "    aliases: X", "    requiredDetail: x", "attributeKeys: {X: {}}"} {
		if digest(addition+more) == want {
			t.Errorf("the same digest with %q", more)
		}
	}
}

func TestBrokenFileNamesLineAndCause(t *testing.T) {
	for _, test := range []struct{ old, new, want string }{
		{addition, "# soon\n", ":1: the file is empty"},
		{addition, "version: 1\n", ":1: the file defines nothing"},
		{"version: 1\n", "", ":1: the format version is missing"},
		{"version: 1", "version: 2\nnew: x", `:1: the format version is "2"`},
		{"actions:", "open: [action]\nactions:", `:2: "action" is no list that can be open; the nearest is actions`},
		{"severity:", "severty:", `:7: unknown key "severty" in CARD_FROZEN; the nearest valid one is severity`},
		{"warning", "warn", `:7: unknown severity "warn"; the nearest valid one is warning`},
		{"lifecycle", "lifecycle.", ":6: category must be"},
		{"version", "`version", ":1: not valid YAML"},
		{"description", "category", ":6: category occurs twice"},
		{"[card]", "[cards]", ":5: the target type CARDS is not in the catalogue; the nearest allowed value is CARD"},
		{"[card]", "[]", ":5: targets is empty"},
		{"[card]", "a/b", `:5: "A/B" is no valid name`},
		{"{target}", "{targt}", `:8: unknown placeholder "{targt}" in sentence; the nearest valid one is {target}`},
		{"{target}", "{target", ":8: sentence has a { without"},
		{"    category", "\tcategory", "not valid YAML"},
		{"凍結", "\xe9", ":4: a control character, or text that is not UTF-8"},
		{"凍結", `"\0"`, ":4: description holds binary data"},
		{"CARD_FROZEN", "auditsink_x", ":3: AUDITSINK_X starts with AUDITSINK_"},
		{"targets: [card]", "aliases: [AUDITSINK_X]", ":5: AUDITSINK_X starts with"},
		{"CARD_FROZEN", "DELETED", ":3: DELETED is also defined at bank:"},
		{"CARD_FROZEN", "LOGIN", ":3: LOGIN is already an alias of LOGGED_IN, at bank:"},
		{"targets: [card]", "aliases: [viewed]", ":5: the alias VIEWED is already a name, at bank:"},
		{"actions:", "targetTypes: {A: {}, a: {}}\nactions:", ":2: A is already defined at"},
		{"actions:", "targetTypes: {A: {needsId: maybe}}\nactions:", ":2: needsId must be"},
		{addition, addition + "---\n" + addition, ":9: a second YAML document"},
	} {
		path := write(t, strings.Replace(addition, test.old, test.new, 1))
		if _, err := Load("bank", path); err == nil || !strings.HasPrefix(err.Error(), path+":") || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%q: got %v, want %s", test.new, err, test.want)
		}
	}
}

func TestEntryCutAnywhereIsAnError(t *testing.T) {
	for size := range len(addition) - 1 {
		if _, err := Load("bank", write(t, addition[:size])); err == nil {
			t.Errorf("loaded %q", addition[:size])
		}
	}
}

func TestAnyFileCanMarkAKeyAsIndexed(t *testing.T) {
	bank, err := Load("bank")
	if err != nil {
		t.Fatal(err)
	}
	marked, err := Load("bank", write(t, "version: 1\nattributeKeys:\n  role: {indexed: true}\n  IP_ADDRESS: {}\n"))
	if err != nil {
		t.Fatal(err)
	}
	if got := strings.Join(marked.IndexedKeys(), " "); got != "DEVICE_ID IP_ADDRESS ROLE" || marked.Digest() != bank.Digest() {
		t.Errorf("the keys are %s, and the digests %s and %s", got, bank.Digest(), marked.Digest())
	}

	many := "version: 1\nattributeKeys:\n"
	for _, key := range "ABCDEFG" {
		many += "  " + string(key) + ": {indexed: true}\n"
	}
	for text, want := range map[string]string{many: "9 attribute keys are indexed, and the limit is 8", "version: 1\nattributeKeys: {A: {indexed: maybe}}": ":2: indexed must be"} {
		if _, err := Load("bank", write(t, text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
