package filter

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"
)

// FuzzValues checks that a value is refused under its own name, or else changes only
// the arguments: the SQL text has the words that a harmless value gives, and no others.
func FuzzValues(f *testing.F) {
	for _, seed := range []string{"", "a", "a=b", "a=", "=b", "a=b=c", "A/b", "A/", "/b", "a/b/c=d", `'; --/$1="\`, "a/\x00=b", "a/\xff=b", "ß/東=京", "a, b", " ,", " =/b", `a\xff=/b`} {
		f.Add(seed)
	}
	placeholder := regexp.MustCompile(`\$\d+`)
	// A list, or a name with two spellings, takes ANY or OR to join its values.
	words := func(w *Where) []string {
		found := strings.Fields(strings.NewReplacer("(", " ", ")", " ", "ANY", "", "OR", "").Replace(placeholder.ReplaceAllString(w.SQL(), "")))
		return slices.Compact(slices.Sorted(slices.Values(found)))
	}
	f.Fuzz(func(t *testing.T, value string) {
		isText := value != "" && utf8.ValidString(value) && !strings.Contains(value, "\x00")
		isPair, slash := strings.Index(value, "=") > 0, strings.Index(value, "/")
		hasNameBefore := func(separator string) bool {
			name, _, _ := strings.Cut(value, separator)
			return strings.TrimSpace(name) != ""
		}
		for name, part := range map[string]struct {
			filter func([]string) Filter
			valid  bool
		}{
			"action":    {func(v []string) Filter { return Filter{Action: v} }, isText && strings.TrimSpace(strings.ReplaceAll(value, ",", "")) != ""},
			"targetId":  {func(v []string) Filter { return Filter{TargetID: v} }, isText},
			"entity":    {func(v []string) Filter { return Filter{Entity: v} }, isText && slash > 0 && hasNameBefore("/") && slash < len(value)-1},
			"attribute": {func(v []string) Filter { return Filter{Attribute: v} }, isText && isPair && hasNameBefore("=")},
			"detail":    {func(v []string) Filter { return Filter{Detail: v} }, isText && isPair},
		} {
			fuzzed, harmless := part.filter([]string{value}), part.filter([]string{"a/b=c"})
			got, err := fuzzed.Where()
			if !part.valid {
				if invalid, ok := errors.AsType[*Error](err); !ok || invalid.Name != name {
					t.Fatalf("%s: got %v", name, err)
				}
				continue
			}
			want, _ := harmless.Where()
			if err != nil || got.Empty() || !slices.Equal(words(got), words(want)) {
				t.Fatalf("%s: got %+v, want %s: %v", name, got, want.SQL(), err)
			}
			used := map[string]bool{}
			for _, found := range placeholder.FindAllString(got.SQL(), -1) {
				used[found] = true
			}
			if len(used) != len(got.Args) || !used["$"+strconv.Itoa(len(got.Args))] {
				t.Fatalf("%s: %s has the arguments %q", name, got.SQL(), got.Args)
			}
		}
	})
}

// FuzzTime checks that an accepted time is on the date that was typed, and that only a
// bare date goes without a zone. The machine's own zone must never be assumed.
func FuzzTime(f *testing.F) {
	for _, seed := range []string{"2026-01-31", "2026-02-30", "2026-01-31T09:30Z", "2026-01-31T00:30:00.5+09:00", "2026-01-31T09:30:00", "2026-01-31T24:00Z", "now", ""} {
		f.Add(seed)
	}
	zone := regexp.MustCompile(`(Z|[+-]\d\d:\d\d)$`)
	f.Fuzz(func(t *testing.T, text string) {
		var got Time
		if got.UnmarshalText([]byte(text)) != nil || got.Relative != "" {
			return
		}
		text = strings.TrimSpace(text)
		if !strings.HasPrefix(text, got.Format(time.DateOnly)) || !zone.MatchString(text) && got.Format(time.RFC3339Nano) != text+"T00:00:00Z" {
			t.Fatalf("got %v", got)
		}
	})
}
