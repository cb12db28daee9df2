package enums

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"
)

// Treatment is what happens to a field's value before it is stored.
type Treatment int

// The treatments, weakest first.
const (
	Keep Treatment = iota
	Encrypt
	Drop
)

// scopes maps the first part of a rule to the maps that it covers, as paths name them.
var scopes = map[string][]string{
	"DETAIL": {"DETAIL."}, "EXTRA": {"EXTRA."},
	"META": {sourceMeta, targetMeta}, "SOURCE_META": {sourceMeta}, "TARGET_META": {targetMeta},
	"*": {"DETAIL.", "EXTRA.", sourceMeta, targetMeta},
}

const (
	sourceMeta  = "SOURCE.SOURCEMETAATTRIBUTES."
	targetMeta  = "TARGET.TARGETMETAATTRIBUTES."
	messageRule = "MESSAGE"
	// wordScope starts a rule on every key that has a given word in it.
	wordScope = "WORD"
)

// rules are the patterns of one treatment.
type rules struct {
	patterns []locatedName
	paths    *regexp.Regexp // nil if there are none
	words    []string
}

// cover reports whether one of the rules is on a path, which is also given in upper case.
func (r *rules) cover(path, upper string) bool {
	return slices.ContainsFunc(r.words, func(word string) bool { return strings.Contains(upper, word) && keyHasWord(path, word) }) ||
		r.paths != nil && r.paths.MatchString(upper)
}

var (
	mapPrefix = regexp.MustCompile(`(?i)^(?:detail|extra|source\.sourceMetaAttributes|target\.targetMetaAttributes)\.`)
	// smallWord matches a word in small letters, with its capital if it has one.
	smallWord = regexp.MustCompile(`\p{Lu}\p{Ll}+|\p{Ll}+`)
	letters   = regexp.MustCompile(`^\pL+$`)
)

// keyHasWord reports whether the key at the end of a path has a word. Words are parted by all that is
// no letter, and by a change of case.
func keyHasWord(path, word string) bool {
	prefix := mapPrefix.FindString(path)
	parted := smallWord.ReplaceAllString(path[len(prefix):], " $0 ")
	words := strings.FieldsFunc(strings.ToUpper(parted), func(r rune) bool { return !unicode.IsLetter(r) })
	return prefix != "" && slices.Contains(words, word)
}

// Treatment returns the strongest rule on a path such as detail.email.
func (c *Catalog) Treatment(path string) Treatment {
	if !c.HasRules() {
		return Keep
	}
	treatment, known := c.treatments.Get(path)
	if !known {
		if treatment = c.strongestRule(path); len(path) <= maxNameBytes {
			c.treatments.Add(strings.Clone(path), treatment)
		}
	}
	return treatment
}

// cachedTreatments bounds the memory for paths, which producers choose.
const cachedTreatments = 4096

func (c *Catalog) strongestRule(path string) Treatment {
	switch upper := strings.ToUpper(path); {
	case c.drop.cover(path, upper):
		return Drop
	case c.encrypt.cover(path, upper):
		return Encrypt
	}
	return Keep
}

// HasRules reports whether any field is dropped or encrypted.
func (c *Catalog) HasRules() bool { return len(c.drop.patterns)+len(c.encrypt.patterns) > 0 }

// Rules returns the patterns of dropped and of encrypted fields, sorted.
func (c *Catalog) Rules() (drop, encrypt []string) {
	return texts(c.drop.patterns), texts(c.encrypt.patterns)
}

// EncryptsAt returns the file and line of the first rule that needs a key, if any does.
func (c *Catalog) EncryptsAt() (location string, encrypts bool) {
	if len(c.encrypt.patterns) == 0 {
		return "", false
	}
	return c.encrypt.patterns[0].location, true
}

func (f file) parseRules(c *Catalog, n *yaml.Node) error {
	fields, err := f.fields(n, "fields", []string{"drop", "encrypt"})
	if err != nil {
		return err
	}
	for i, r := range []*rules{&c.drop, &c.encrypt} {
		for _, item := range items(fields[[]string{"drop", "encrypt"}[i]]) {
			text, err := f.text(item, "a field rule")
			if err != nil {
				return err
			}
			text = strings.ToUpper(text)
			text = strings.NewReplacer(sourceMeta, "SOURCE_META.", targetMeta, "TARGET_META.").Replace(text)
			// A mistyped rule would match nothing and leave a secret in the clear, so
			// it is refused.
			scope, key, _ := strings.Cut(text, ".")
			switch {
			case strings.ContainsAny(text, ",;?[]\n") || strings.Contains(text, " - "):
				return f.errorf(item, "%q is no field rule: the only wildcard is *, and several rules are written as [a, b]", truncate(item.Value))
			case scope == wordScope && !letters.MatchString(key):
				return f.errorf(item, "%q is no field rule: word. is followed by letters only", truncate(item.Value))
			case text != messageRule && scope != wordScope && (scopes[scope] == nil || key == "" || strings.HasSuffix(key, ".")):
				return f.errorf(item, "%q is no field rule: write message, word. and a word, or a key after detail., extra., meta., source_meta., target_meta. or *.", truncate(item.Value))
			}
			r.patterns = append(r.patterns, locatedName{text, f.location(item)})
		}
	}
	return nil
}

// compile builds one regular expression from the patterns. It runs after all files are
// read, since a rule on an attribute key also covers the key's aliases.
func (r *rules) compile(attributeKeys *list) {
	var paths []string
	for _, pattern := range texts(r.patterns) {
		if pattern == messageRule {
			paths = append(paths, messageRule)
			continue
		}
		scope, key, _ := strings.Cut(pattern, ".")
		if scope == wordScope {
			r.words = append(r.words, key)
			continue
		}
		key = strings.ReplaceAll(regexp.QuoteMeta(key), `\*`, `.*`)
		if scope == "*" {
			key = `(?:.*\.)?` + key
		}
		keys, whole := []string{key}, regexp.MustCompile(`^`+key+`$`)
		for _, e := range attributeKeys.sorted() {
			if names := append(texts(e.aliases), e.name.text); slices.ContainsFunc(names, whole.MatchString) {
				for _, name := range names {
					keys = append(keys, regexp.QuoteMeta(name))
				}
			}
		}
		for _, prefix := range scopes[scope] {
			choice := key
			if prefix == sourceMeta || prefix == targetMeta {
				choice = strings.Join(keys, "|")
			}
			paths = append(paths, regexp.QuoteMeta(prefix)+`[\s\pZ]*(?:`+choice+`)[\s\pZ]*`)
		}
	}
	if len(paths) > 0 {
		r.paths = regexp.MustCompile(`(?s)^(?:` + strings.Join(paths, "|") + `)(?:\.|$)`)
	}
}
