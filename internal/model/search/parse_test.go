package search

import (
	"errors"
	"strings"
	"testing"
	"unicode/utf8"
)

// write gives an expression with every value in quotes, and every group in parentheses.
func write(n Node) string {
	join := func(nodes []Node, operator string) string {
		var parts []string
		for _, part := range nodes {
			parts = append(parts, write(part))
		}
		return "(" + strings.Join(parts, operator) + ")"
	}
	switch n := n.(type) {
	case And:
		return join(n, " ")
	case Or:
		return join(n, " OR ")
	case Not:
		return "NOT " + write(n.Node)
	}
	t := n.(*Term)
	field := t.Field
	if first, key, _ := strings.Cut(field, "."); field != first && (strings.EqualFold(first, "detail") || strings.EqualFold(first, "attribute")) {
		field = first + "." + Quote(key)
	}
	return field + t.Operator + Quote(t.Value) + map[bool]string{true: "*"}[t.Prefix]
}

var expressions = map[string]string{
	`a b OR c AND d`:                    `(("a" "b") OR ("c" "d"))`,
	`a (b OR c) or`:                     `("a" ("b" OR "c") "or")`,
	`-a NOT b -(c OR -d) -"e f"`:        `(NOT "a" NOT "b" NOT ("c" OR NOT "d") NOT "e f")`,
	`NOT(a)ORDER "OR"`:                  `(NOT "a" "ORDER" "OR")`,
	"口座\u3000søren":                     `("口座" "søren")`,
	`T-10* "a b"* "c*" d*e`:             `("T-10"* "a b"* "c*" "d*e")`,
	`"a \"b\" \\ \x00" 5"`:              `("a \"b\" \\ \\x00" "5\"")`,
	`action:(a OR b* -c) id:*`:          `((action:"a" OR (action:"b"* NOT action:"c")) id:""*)`,
	`targetId:(urn:a OR b:c) x:""`:      `((targetId:"urn:a" OR targetId:"b:c") x:"")`,
	`detail.a.b>1 X<=-2 detail.c:>3`:    `(detail."a.b">"1" X<="-2" detail."c">"3")`,
	`detail.n:(>=1 <5 OR -7)`:           `((detail."n">="1" detail."n"<"5") OR detail."n":"-7")`,
	`detail."a b:c":">1" detail.[0]:x`:  `(detail."a b:c":">1" detail."[0]":"x")`,
	`IP:fe80::1 from:2026-01-31T09:30Z`: `(IP:"fe80::1" from:"2026-01-31T09:30Z")`,
	`https://a.example/?b=c:d 12:30 fe80::1 ::1 2001:db8::* aa:bb:cc:00:11:22 mailto:a@b.example C:\tmp`: `("https://a.example/?b=c:d" "12:30" "fe80::1" "::1" "2001:db8::"* "aa:bb:cc:00:11:22" "mailto:a@b.example" "C:\\tmp")`,
	`'; DROP TABLE x; -- %_ <b> a->b`: `("';" "DROP" "TABLE" "x;" "--" "%_" "<b>" "a->b")`,
}

func TestWhatAnExpressionMeans(t *testing.T) {
	for text, want := range expressions {
		if n, err := Parse(text); err != nil {
			t.Errorf("%s: %v", text, err)
		} else if got := write(n); got != want {
			t.Errorf("%s is read as\n%s, want\n%s", text, got, want)
		}
	}
}

func TestASyntaxErrorNamesItsPosition(t *testing.T) {
	nested := func(n int) string { return strings.Repeat("(", n) + "a" + strings.Repeat(")", n) }
	for text, want := range map[string]Error{
		` `: {2, "the search ends"}, `søren OR`: {9, "the search ends"}, `OR a`: {1, "before OR"}, `a AND OR b`: {7, "before OR"}, `NOT`: {4, "ends"},
		`口座 (a`: {4, "never closed"}, `a) b`: {2, "closes nothing"}, `()`: {2, "before )"}, `a "b`: {3, "never closed"}, `"a\"`: {1, "never closed"},
		`"a"b`: {4, "expected a space"}, `a ""`: {3, "nothing"}, `*`: {1, "a star"}, `a - b`: {3, "must touch"}, `--json`: {1, "one minus"},
		`outcome: FAILURE`: {9, "expected a value"}, `detail.n>`: {10, "expected a value"}, `detail."k" x`: {11, "a colon"}, `detail.n:[1 TO 5]`: {10, "a range"},
		"a\x00": {2, "not text"}, "é\xff": {2, "not text"},
		strings.Repeat("é", MaxBytes):    {MaxBytes/2 + 1, "limit of 4096 bytes"},
		strings.Repeat("a ", MaxTerms+1): {2*MaxTerms + 1, "limit of 100"},
		nested(MaxDepth + 1):             {MaxDepth + 2, "limit of 20"},
		strings.Repeat("NOT ", 1000):     {4*MaxDepth + 5, "limit of 20"},
	} {
		_, err := Parse(text)
		if got, ok := errors.AsType[*Error](err); !ok || got.Position != want.Position || !strings.Contains(got.Problem, want.Problem) {
			t.Errorf("%.40q: got %v, want %v", text, err, &want)
		}
	}
	for _, text := range []string{strings.Repeat("a", MaxBytes), strings.Repeat("a ", MaxTerms), nested(MaxDepth)} {
		if _, err := Parse(text); err != nil {
			t.Errorf("%.40q is within the limits: %v", text, err)
		}
	}
}

// FuzzParse checks that a text is refused at one of its positions, or else means the same when
// it is written out again, and that any text can be quoted.
func FuzzParse(f *testing.F) {
	for text := range expressions {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if n, err := Parse("f:" + Quote(text)); err == nil && n.(*Term).Value != text {
			t.Fatalf("in quotes it is read as %+v", n)
		}
		n, err := Parse(text)
		if err != nil {
			if syntax, ok := errors.AsType[*Error](err); !ok || syntax.Position < 1 || syntax.Position > utf8.RuneCountInString(text)+1 {
				t.Fatalf("got %v", err)
			}
			return
		}
		// Writing it out makes it longer and deeper.
		if again, err := Parse(write(n)); err != nil && !strings.Contains(err.Error(), "the limit") {
			t.Fatalf("%s: %v", write(n), err)
		} else if err == nil && write(again) != write(n) {
			t.Fatalf("%s is read as %s", write(n), write(again))
		}
	})
}
