package filter

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/model/search"
)

// queryName is the name of Filter.Query in the API.
const queryName = "q"

// fieldNames has the names of the API's filters under their folded spellings, and two names that
// only the flags have.
var fieldNames = func() Words {
	names := Words{"EVENT": "eventId", "PERSON": "entity"}
	for _, name := range slices.AppendSeq([]string{"from", "to", "own", "voided"}, maps.Keys(new(Filter).Lists())) {
		names[foldField(name)] = name
	}
	return names
}()

var separators = strings.NewReplacer("_", "", "-", "")

// foldField makes the same text of targetId, target_id and target-id.
func foldField(name string) string { return strings.ToUpper(separators.Replace(name)) }

// field is what a term of a search expression asks about.
type field struct {
	// name is that of one of the API's filters. It is empty for a word or a phrase.
	name string
	// key is that of a detail or an attribute, or the type of an entity.
	key, value string
	// bare is set for a name that is no filter's, and so is an attribute key or a slip.
	bare bool
	// formless is set if a detail, an attribute or an entity lacks its key.
	formless bool
}

// keySeparators gives what comes between the key and the value of the filters that have both.
var keySeparators = map[string]string{"attribute": "=", "detail": "=", "entity": "/"}

// fieldOf needs no vocabulary, so a filter's name always goes before an attribute key.
func fieldOf(t *search.Term) field {
	f := field{name: fieldNames[foldField(t.Field)], value: t.Value}
	first, key, dotted := strings.Cut(t.Field, ".")
	switch first = strings.ToLower(first); {
	case t.Field == "":
	case dotted && (first == "detail" || first == "attribute"):
		f.name, f.key, f.formless = first, key, key == ""
	case f.name == "":
		f.name, f.key, f.bare = "attribute", t.Field, true
	case keySeparators[f.name] != "":
		key, value, found := strings.Cut(t.Value, keySeparators[f.name])
		if f.formless = !found || key == ""; !f.formless {
			f.key, f.value = key, value
		}
	}
	return f
}

// asListItem returns the value as Filter's list of that name has it.
func (f field) asListItem() string {
	if f.key == "" {
		return f.value
	}
	return f.key + keySeparators[f.name] + f.value
}

// Mention is what one term of a search expression asks about, whether to find it or to exclude it.
type Mention struct {
	// Name is that of one of the API's filters, or empty for a word or a phrase. A name that is no
	// filter's is taken for an attribute's key.
	Name string
	// Key is that of a detail or an attribute, or the type of an entity.
	Key, Value string
	Prefix     bool
	// Required is set if every selected event has this value, or another that is listed with it.
	Required bool
}

// Mentions returns what the terms of Query ask about. There are none if its syntax is wrong.
func (f *Filter) Mentions() (mentions []Mention) {
	root, _ := search.Parse(f.Query)
	for _, n := range search.Required(root) {
		for _, t := range search.Terms(n) {
			asked := fieldOf(t)
			mentions = append(mentions, Mention{asked.name, asked.key, asked.value, t.Prefix, listed(n) != ""})
		}
	}
	return mentions
}

// requiredServices returns the spellings of the services that every selected event is from, if the
// filter says so. An event's id may have been derived from any of them.
func (f *Filter) requiredServices() []string {
	names := slices.Clone(f.Service)
	for _, m := range f.Mentions() {
		if m.Name == "service" && m.Required {
			names = append(names, m.Value)
		}
	}
	return union(names, foldServices(names)...)
}

// listed returns a filter's name if a node only lists exact values of that filter as alternatives.
func listed(n search.Node) (name string) {
	switch n := n.(type) {
	case *search.Term:
		if n.Operator == ":" && !n.Prefix {
			return fieldOf(n).name
		}
	case search.Or:
		if name = listed(n[0]); !slices.ContainsFunc(n[1:], func(part search.Node) bool { return listed(part) != name }) {
			return name
		}
	}
	return ""
}

// queryTimes returns the terms of Query that give a time.
func (f *Filter) queryTimes() []*search.Term {
	root, _ := search.Parse(f.Query) // Resolve reports an error
	return slices.DeleteFunc(search.Terms(root), func(t *search.Term) bool { return new(Range).Bounds()[fieldOf(t).name] == nil })
}

// CheckUnits is Range.CheckUnits, for the times in Query too.
func (f *Filter) CheckUnits() error {
	for _, t := range f.queryTimes() {
		if maybeMonths.MatchString(strings.TrimSpace(t.Value)) {
			return queryError(t.Position, t.Value+" "+notMonths)
		}
	}
	return f.Range.CheckUnits()
}

// PinNow fixes the moment from which the relative times of Query count back, if it has any.
func (f *Filter) PinNow() {
	for _, t := range f.queryTimes() {
		if _, relative := parseAgo(strings.TrimSpace(t.Value)); relative && f.now.IsZero() {
			_ = f.now.read("now", time.Now()) // that is always a time
		}
	}
}

// RelativeBounds returns the instants that depend on when the filter was given, the one of PinNow
// included. A cursor keeps them, and sets them again for the next page.
func (f *Filter) RelativeBounds() []*Time {
	return slices.DeleteFunc([]*Time{&f.From, &f.To, &f.now}, func(t *Time) bool { return t.Relative == "" })
}

// keyForm is how a catalogue spells a key.
var keyForm = regexp.MustCompile(`^[\p{Lu}\p{Lo}][\p{Lu}\p{Lo}\pN_]+$`)

// HasKey reports whether the catalogue, or auditsink's own events, have an attribute key.
func (v *Vocabulary) HasKey(typed string) bool {
	return v.anyKey || v.AttributeKeys[upper(typed)] != "" || slices.Contains(ownKeys, upper(typed))
}

// nearestField returns the field that a name is probably a slip for, or "" if none is near.
func (v *Vocabulary) nearestField(typed string) string {
	if first, key, dotted := strings.Cut(typed, "."); dotted {
		if nearest := (Words{"DETAIL": "detail.", "ATTRIBUTE": "attribute."}).Nearest(upper(first)); nearest != "" {
			return nearest + key
		}
	}
	known := maps.Clone(fieldNames)
	for _, key := range ownKeys {
		known[foldField(key)] = key
	}
	for _, spelling := range slices.Sorted(maps.Keys(v.AttributeKeys)) {
		known[foldField(spelling)] = v.AttributeKeys[spelling]
	}
	return known.Nearest(foldField(typed))
}
