package filter

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/auditsink/auditsink/schemas"
)

var (
	severities = []string{"info", "warning", "error", "critical"}
	outcomes   = []string{schemas.OutcomeSuccess, schemas.OutcomeFailure, schemas.OutcomePending}
)

// Resolve reads the filter as ingestion would read a command, or returns an *Error.
func (f *Filter) Resolve(v *Vocabulary) (*Selection, error) {
	r := &resolver{vocabulary: v, requiredServices: f.requiredServices(), now: f.now.Time, err: f.Range.Check()}
	r.parts(f)
	if r.flags = r.Meant; f.Query != "" && r.err == nil {
		r.query(f.Query)
	}
	if r.err != nil {
		return nil, r.err
	}
	return &r.Selection, nil
}

// parts adds all the parts of a filter but its Query.
func (r *resolver) parts(f *Filter) {
	v, meant := r.vocabulary, &r.Meant
	meant.Range, meant.Voided = f.Range, f.Voided
	if !f.From.IsZero() {
		r.terms = append(r.terms, timeBound{">=", f.From.Time})
	}
	if !f.To.IsZero() {
		r.terms = append(r.terms, timeBound{"<", f.To.Time})
	}
	r.services(f.Service)
	meant.Event = r.events(f.Event)
	meant.SourceType = r.names("sourceType", "source_type", "source type", v.SourceTypes, f.SourceType)
	meant.SourceID = r.oneOf("source_id", r.texts("sourceId", f.SourceID))
	meant.Action = r.names("action", "action", "action", v.Actions, f.Action)
	meant.TargetType = r.names("targetType", "target_type", "target type", v.TargetTypes, f.TargetType)
	meant.TargetID = r.oneOf("target_id", r.texts("targetId", f.TargetID))
	meant.Category = r.categories(f.Category)
	meant.Severity = r.choices("severity", severities, lower, f.Severity)
	meant.Outcome = r.choices("outcome", outcomes, upper, f.Outcome)
	meant.TraceID = r.traces(f.TraceID)
	meant.Entity = r.entities(f.Entity)
	meant.Attribute = r.pairs("attribute", f.Attribute, r.attribute)
	meant.Detail = r.pairs("detail", f.Detail, func(key, value string) (string, term) { return key, hasDetail{key, value} })
	if f.Voided != nil {
		r.terms = append(r.terms, is(isVoided{}, *f.Voided))
	}
}

// is returns a term, or its negation.
func is(t term, wanted bool) term {
	if wanted {
		return t
	}
	if negation, ok := t.(not); ok {
		return negation.term
	}
	return not{t}
}

// resolver builds a selection. Each method that takes a part of the filter adds the part's
// term, and returns the values that were meant. The first error is kept.
type resolver struct {
	Selection
	vocabulary *Vocabulary
	// requiredServices are the spellings that an event's id may have been derived from.
	requiredServices []string
	now              time.Time
	// words counts the words and phrases so far.
	words int
	// whole keeps a value from being read as a list.
	whole bool
	err   error
}

func (r *resolver) refuse(name, problem string) {
	if r.err == nil {
		r.err = &Error{Name: name, Problem: problem}
	}
}

// maxWarnings bounds the work that one request can ask for.
const maxWarnings = 10

// SearchedAnyway is the part of a warning that says what becomes of an unknown word.
const SearchedAnyway = ", which is searched for all the same"

// listOf gives the list of a catalogue that has each kind of word.
var listOf = map[string]string{
	"source type": "sourceTypes", "target type": "targetTypes", "type": "targetTypes", "action": "actions", "attribute key": "attributeKeys",
}

// warnIfUnknown adds a warning if a word is in none of the catalogue's words.
func (r *resolver) warnIfUnknown(kind, word string, words Words) {
	own := slices.Contains(ownWords, word) && kind != "action" || strings.HasPrefix(word, ownActionPrefix)
	if words[word] != "" || own || r.vocabulary.empty() || slices.Contains(r.vocabulary.Open, listOf[kind]) || len(r.Warnings) >= maxWarnings {
		return
	}
	warning := fmt.Sprintf("the catalogue has no %s %.255q", kind, word) + SearchedAnyway
	if nearest := words.Nearest(word); nearest != "" {
		warning += "; did you mean " + nearest + "?"
	}
	r.Warnings = union(r.Warnings, warning)
}

// union appends the values that the list lacks.
func union[T comparable](list []T, values ...T) []T {
	for _, value := range values {
		if !slices.Contains(list, value) {
			list = append(list, value)
		}
	}
	return list
}

// texts refuses a value that no event can have.
func (r *resolver) texts(name string, values []string) []string {
	for _, value := range values {
		if value == "" || !utf8.ValidString(value) || strings.ContainsRune(value, 0) {
			r.refuse(name, `must be text that is not empty; a byte that is not text is stored as \xNN`)
		}
	}
	return values
}

// Split returns the items of lists that are separated by commas, trimmed. It returns an
// *Error for a list with no item, which must not pass for a part that was not given.
func Split(name string, lists []string) (items []string, err error) {
	for _, list := range lists {
		before := len(items)
		for item := range strings.SplitSeq(list, ",") {
			if item = strings.TrimSpace(item); item != "" {
				items = append(items, item)
			}
		}
		if len(items) == before {
			return nil, &Error{Name: name, Problem: "must not be blank"}
		}
	}
	return items, nil
}

func (r *resolver) items(name string, lists []string) []string {
	if r.whole {
		return r.texts(name, lists)
	}
	items, err := Split(name, r.texts(name, lists))
	r.err = cmp.Or(r.err, err)
	return items
}

func (r *resolver) oneOf(column string, values []string) []string {
	if len(values) > 0 {
		r.terms = append(r.terms, oneOf{column, values})
	}
	return values
}

func (r *resolver) anyOf(terms anyOf) {
	if len(terms) > 0 {
		r.terms = append(r.terms, terms)
	}
}

func (r *resolver) events(texts []string) (meant []string) {
	for _, text := range r.texts("event", texts) {
		if strings.TrimSpace(text) == "" {
			r.refuse("event", "must not be blank")
		} else if id := r.vocabulary.eventID(text, r.requiredServices); !slices.Contains(meant, id.Text) {
			meant, r.Events = append(meant, id.Text), append(r.Events, id)
		}
	}
	if len(r.Events) > 0 {
		r.terms = append(r.terms, hasID(r.Events))
	}
	return meant
}

func (r *resolver) services(names []string) {
	folded := foldServices(r.texts("service", names))
	if r.Meant.Service = names; len(names) > 0 {
		r.anyOf(anyOf{oneOf{"service", names}, isListedService(folded)})
	}
}

func foldServices(names []string) (folded []string) {
	for _, name := range names {
		folded = union(folded, strings.ToLower(strings.Join(strings.Fields(name), "")))
	}
	return folded
}

func (r *resolver) names(name, column, kind string, words Words, lists []string) (meant []string) {
	var stored []string
	for _, item := range r.items(name, lists) {
		spellings := words.Spellings(item)
		meant, stored = union(meant, spellings[0]), union(stored, spellings...)
		r.warnIfUnknown(kind, spellings[0], words)
	}
	// An open list accepts a name with a comma in it.
	for _, list := range lists {
		stored = union(stored, words.Spellings(list)...)
	}
	r.oneOf(column, stored)
	return meant
}

func (r *resolver) categories(lists []string) (meant []string) {
	for _, item := range r.items("category", lists) {
		meant = union(meant, lower(item))
		r.warnIfUnknown("category", lower(item), r.vocabulary.Categories)
	}
	return r.oneOf("category", meant)
}

// choices is for a column with a fixed set of values. No catalogue can have had another, so
// any other is a slip.
func (r *resolver) choices(column string, valid []string, normalise func(string) string, lists []string) (meant []string) {
	for _, item := range r.items(column, lists) {
		if meant = union(meant, normalise(item)); !slices.Contains(valid, normalise(item)) {
			r.refuse(column, "must be "+strings.Join(valid, " or "))
		}
	}
	return r.oneOf(column, meant)
}

// w3cTrace matches a trace id of W3C Trace Context, alone or in a traceparent header. Ingestion
// takes the id from that header, in lower case.
var w3cTrace = regexp.MustCompile(`^(?:([0-9a-f]{32})|[0-9a-f]{2}-([0-9a-f]{32})-[0-9a-f]{16}-[0-9a-f]{2})$`)

func (r *resolver) traces(ids []string) (meant []string) {
	for _, id := range r.texts("traceId", ids) {
		meant = union(meant, id)
		if match := w3cTrace.FindStringSubmatch(lower(id)); match != nil {
			meant = union(meant, match[1]+match[2])
		}
	}
	return r.oneOf("trace_id", meant)
}

func (r *resolver) entities(names []string) (meant []string) {
	// An alias that only one of the two lists has still names the entity in the other.
	v := r.vocabulary
	asSource, asTarget := overlay(v.TargetTypes, v.SourceTypes), overlay(v.SourceTypes, v.TargetTypes)
	var terms anyOf
	for _, name := range r.texts("entity", names) {
		kind, id, _ := strings.Cut(name, "/")
		if upper(kind) == "" || id == "" {
			r.refuse("entity", "must have the form TYPE/ID, such as CUSTOMER/cust-42")
			continue
		}
		sources, targets := asSource.Spellings(kind), asTarget.Spellings(kind)
		meant, terms = union(meant, sources[0]+"/"+id), append(terms, isParty{"source", sources, id}, isParty{"target", targets, id})

		var keys []string
		for _, spelling := range slices.Concat(sources, targets) {
			keys = union(keys, v.AttributeKeys.Spellings(spelling+"_ID")...)
		}
		for _, key := range keys {
			if !v.ListedKeysOnly || len(v.AttributeKeys) == 0 || v.AttributeKeys[key] == key {
				terms = append(terms, hasAttribute{key, id})
			}
		}
		if v.AttributeKeys[keys[0]] == "" {
			r.warnIfUnknown("type", sources[0], asSource)
		}
	}
	r.anyOf(terms)
	return meant
}

// overlay returns the words of both lists. Where they disagree, over decides.
func overlay(under, over Words) Words {
	both := Words{}
	maps.Copy(both, under)
	maps.Copy(both, over)
	return both
}

func (r *resolver) attribute(key, value string) (string, term) {
	if upper(key) == "" {
		r.refuse("attribute", "must have the form KEY=VALUE")
	}
	var terms anyOf
	spellings := r.vocabulary.AttributeKeys.Spellings(key)
	for _, spelling := range spellings {
		terms = append(terms, hasAttribute{spelling, value})
	}
	r.warnIfUnknown("attribute key", spellings[0], r.vocabulary.AttributeKeys)
	return spellings[0], terms
}

// pairs adds a term for each key of the KEY=VALUE pairs. The term matches any of the values
// given for that key. resolve returns the key that was meant, and the term of one pair.
func (r *resolver) pairs(name string, pairs []string, resolve func(key, value string) (string, term)) (meant []string) {
	byKey := map[string]anyOf{}
	for _, pair := range r.texts(name, pairs) {
		key, value, found := strings.Cut(pair, "=")
		if !found || key == "" {
			r.refuse(name, "must have the form KEY=VALUE")
		}
		key, has := resolve(key, value)
		meant, byKey[key] = union(meant, key+"="+value), append(byKey[key], has)
	}
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		r.anyOf(byKey[key])
	}
	return meant
}
