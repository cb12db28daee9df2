package enums

import (
	"strings"
	"unicode/utf8"
)

const (
	// reservedPrefix starts the actions of auditsink's own events.
	reservedPrefix = "AUDITSINK_"
	// maxNameBytes keeps a name from an open list small enough to index.
	maxNameBytes = 255
	// maxIndexedKeys is also the limit of audit.missing_indexes.
	maxIndexedKeys = 8
	// maxShownBytes bounds what is compared with, or quoted from, an unknown name.
	maxShownBytes = 64
)

// needsIDByDefault reports whether a type needs an id when its catalogue does not say.
func needsIDByDefault(typeName string) bool { return typeName != "SYSTEM" }

// normalise trims a name and puts it in upper case. In escaped text it leaves
// each \xNN as it is, so that the text still unescapes.
func normalise(name string, escaped bool) string {
	name = strings.TrimSpace(name)
	if !escaped {
		return strings.ToUpper(name)
	}
	var out strings.Builder
	for {
		at := strings.IndexByte(name, '\\')
		if at < 0 {
			return out.String() + strings.ToUpper(name)
		}
		size := len(`\\`)
		if strings.HasPrefix(name[at:], `\x`) {
			size = len(`\xNN`)
		}
		end := min(at+size, len(name))
		out.WriteString(strings.ToUpper(name[:at]))
		out.WriteString(name[at:end])
		name = name[end:]
	}
}

// truncate shortens s to maxShownBytes, without splitting a character.
func truncate(s string) string {
	if len(s) <= maxShownBytes {
		return s
	}
	end := maxShownBytes
	for end > 0 && !utf8.RuneStart(s[end]) {
		end--
	}
	return s[:end] + "..."
}

// nearest returns the first of the candidates that the fewest edits turn s into.
func nearest(s string, candidates []string) string {
	from := []rune(strings.ToUpper(truncate(s)))
	best, least := "", 0
	for i, candidate := range candidates {
		if d := editDistance(from, strings.ToUpper(candidate)); i == 0 || d < least {
			best, least = candidate, d
		}
	}
	return best
}

// editDistance counts the insertions and deletions between a and b. A substitution
// costs two, so that a fragment such as CHANGED is nearest to a name that holds it.
func editDistance(a []rune, b string) int {
	row := make([]int, len(a)+1)
	for i := range row {
		row[i] = i
	}
	for _, r := range b {
		diagonal := row[0]
		row[0]++
		for i := range a {
			cost := min(row[i], row[i+1]) + 1
			if a[i] == r {
				cost = diagonal
			}
			diagonal, row[i+1] = row[i+1], cost
		}
	}
	return row[len(a)]
}

// suggest returns the hint for a name that is not in the list: the nearest allowed
// value.
func (l *list) suggest(name string) string {
	if len(l.names) == 0 {
		return "it lists no " + l.key
	}
	return "the nearest allowed value is " + l.entries[nearest(name, l.names)].name.text
}
