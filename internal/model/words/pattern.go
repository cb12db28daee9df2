package words

import (
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// The expressions here keep to the syntax that Go and Postgres read alike. Go has no look-around, so
// a boundary matches the character beyond it.
var (
	letterSet = set(letters)
	wordStart = `(?:^|[^` + letterSet + `])`
	wordEnd   = `(?:$|[^` + letterSet + `])`
	// An email address also goes on across the punctuation that it may contain, if a letter is beyond.
	addressStart = `(?:^|[^` + letterSet + `.+_'-]|` + wordStart + `[.+_'-])`
	addressEnd   = `(?:$|[^` + letterSet + `.-]|[.-]` + wordEnd + `)`
	characterEnd = `(?:$|[^` + set(combining) + `])`
	gap          = `[` + set(spaces) + `]+`
)

// set returns the inside of a bracket expression. No span ends at a character that is special there.
func set(spans []span) string {
	var text []rune
	for _, s := range spans {
		if text = append(text, s.first); s.last > s.first {
			text = append(text, '-', s.last)
		}
	}
	return string(text)
}

// patterns returns a term's regular expression, and its pattern for LIKE.
func patterns(fields []string, prefix bool) (expression, like string) {
	first, _ := utf8.DecodeRuneInString(fields[0])
	switch {
	case classOf(first) != letter:
	case strings.Contains(fields[0], "@"):
		expression = addressStart
	default:
		expression = wordStart
	}
	like = "%"
	anything := func() {
		if !strings.HasSuffix(like, "%") || strings.HasSuffix(like, `\%`) {
			like += "%"
		}
	}
	for i, field := range fields {
		if i > 0 {
			expression += gap
			anything()
		}
		for _, unit := range units(field) {
			expression += spellings(unit)
			if literal, found := likeLiteral(unit); found {
				like += literal
			} else {
				anything()
			}
		}
	}
	anything()
	lastField := fields[len(fields)-1]
	last, _ := utf8.DecodeLastRuneInString(lastField)
	switch {
	case classOf(last) == separator:
	case classOf(last) == unspaced || prefix:
		expression += characterEnd
	case strings.Contains(lastField, "@"):
		expression += addressEnd
	default:
		expression += wordEnd
	}
	return expression, like
}

// longUnit ends a unit, since the ways to spell a row of s and ß grow exponentially.
const longUnit = 5

// units folds a text, and cuts it between those of its characters that no single character joins.
func units(text string) (cut [][]rune) {
	for _, r := range text {
		next := appendFolded(nil, string(r))
		if n := len(cut) - 1; n >= 0 && len(cut[n]) < longUnit && joins(cut[n], next) {
			cut[n] = append(cut[n], next...)
		} else {
			cut = append(cut, next)
		}
	}
	return cut
}

// joins reports whether some character folds to an end of one text and a start of the next.
func joins(before, after []rune) bool {
	for i := range before {
		for j := range after {
			if foldings().from[string(before[i:])+string(after[:j+1])] != nil {
				return true
			}
		}
	}
	return false
}

// spellings returns an expression for all the texts that fold to a unit.
func spellings(unit []rune) string {
	if len(unit) == 0 {
		return ""
	}
	var choices []string
	for n := 1; n <= len(unit); n++ {
		characters := foldings().from[string(unit[:n])]
		if n == 1 {
			characters = append(slices.Clip(characters), unit[0])
		}
		// Only letters have a second spelling, and none of those is special in brackets.
		if len(characters) == 1 {
			choices = append(choices, regexp.QuoteMeta(string(characters))+spellings(unit[n:]))
		} else if len(characters) > 1 {
			choices = append(choices, "["+string(characters)+"]"+spellings(unit[n:]))
		}
	}
	if len(choices) == 1 {
		return choices[0]
	}
	return "(?:" + strings.Join(choices, "|") + ")"
}

// likeLiteral returns what stands for a unit in LIKE, if JSON with ASCII in lower case has only one
// way to spell it.
func likeLiteral(unit []rune) (literal string, found bool) {
	r := unit[0]
	switch {
	case len(unit) > 1 || r < ' ' || r == '"' || r == '\\':
		return "", false
	case slices.ContainsFunc(foldings().from[string(r)], func(other rune) bool { return other >= utf8.RuneSelf }):
		return "", false
	case r == '%' || r == '_':
		return `\` + string(r), true
	}
	return string(r), true
}
