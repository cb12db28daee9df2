package terminal

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func TestPrintable(t *testing.T) {
	for text, want := range map[string]string{
		"東京 <&> é": "東京 <&> é", "a\x1b[2J": `a\u001b[2J`, "a\tb\r\n": `a\u0009b\u000d\u000a`, "\x7f\u009b": `\u007f\u009b`, "a\u202eb": `a\u202eb`,
	} {
		if got := Printable(text); got != want {
			t.Errorf("%q gave %q, want %q", text, got, want)
		}
	}
}

// FuzzOutput checks that no control character gets through, and that JSON still reads back the same.
func FuzzOutput(f *testing.F) {
	for _, seed := range []string{"", "<&>", "\x1b[2J", "\x7f", "\\\u009b", "\u2066a\u2069", "a\nb", "\xff\x00", `\u001b`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var out strings.Builder
		if err := WriteJSONLines(&out, []string{text}); err != nil {
			t.Fatal(err)
		}
		line, ended := strings.CutSuffix(out.String(), "\n")
		if !ended || strings.ContainsFunc(line+Printable(text), func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Bidi_Control) }) {
			t.Fatalf("got %q and %q", &out, Printable(text))
		}
		var back string
		if err := json.Unmarshal([]byte(line), &back); err != nil || utf8.ValidString(text) && back != text {
			t.Fatalf("%s reads back as %q: %v", line, back, err)
		}
	})
}
