package filter

import (
	"encoding/json"
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
)

// Condition is a selection that was stored as SQL with its values quoted in, as a legal hold is,
// and read back. The stored text may have been edited, so it is never run: only what a filter
// makes can be read, and that is evaluated here or turned into SQL anew.
//
// The zero value matches every event.
type Condition struct {
	// An event must match all the groups.
	groups []anyOf
}

var errNoFilter = errors.New("it is not a condition that a filter makes")

// comparison is one form of term. Each group of its pattern is a name or a literal.
type comparison struct {
	pattern *regexp.Regexp
	term    func(groups []string) (term, error)
}

func form(pattern string, build func(groups []string) (term, error)) comparison {
	const literal = `E?'(?:[^']|'')*'`
	return comparison{regexp.MustCompile("^" + strings.NewReplacer(
		"<value>", `(`+literal+`)`,
		"<values>", `(`+literal+`|ANY \(`+literal+`\))`,
	).Replace(pattern)), build}
}

// comparisons are all that any version has stored, so none may be removed.
var comparisons = []comparison{
	form(`event_time (>=|<) <value>`, func(g []string) (term, error) {
		at, err := time.Parse(time.RFC3339Nano, unquote(g[1]))
		return timeBound{g[0], at.Round(time.Microsecond)}, err
	}),
	form(`\(event_time, event_id\) IN \(SELECT event_time, event_id FROM audit\.event_ids WHERE event_id = <values>\)`, func(g []string) (term, error) {
		var named EventID
		for _, text := range unquoteList(g[0]) {
			id, err := uuid.Parse(text)
			if err != nil {
				return nil, err
			}
			named.ids = append(named.ids, id)
		}
		return hasID{named}, require(len(named.ids) > 0)
	}),
	form(`(source|target)_type = <values> AND (source|target)_id = <value>`, func(g []string) (term, error) {
		return isParty{g[0], unquoteList(g[1]), unquote(g[3])}, require(g[0] == g[2])
	}),
	form(`origin <> 'unverified' AND lower\(service\) = <values>`, func(g []string) (term, error) {
		return isListedService(unquoteList(g[0])), nil
	}),
	form(`source_meta ->> <value>::text = <value> OR target_meta ->> <value>::text = <value>`, func(g []string) (term, error) {
		return hasAttribute{unquote(g[0]), unquote(g[1])}, require(slices.Equal(g[:2], g[2:]))
	}),
	form(`detail @> <value>::jsonb`, func(g []string) (term, error) {
		var pair map[string]string
		err := json.Unmarshal([]byte(unquote(g[0])), &pair)
		for key, value := range pair {
			return hasDetail{key, value}, errors.Join(err, require(len(pair) == 1))
		}
		return nil, errNoFilter
	}),
	form(`([a-z_]+) = <values>`, func(g []string) (term, error) {
		return oneOf{g[0], unquoteList(g[1])}, require(columns[g[0]] != nil)
	}),
}

func require(ok bool) error {
	if !ok {
		return errNoFilter
	}
	return nil
}

// unquote undoes Postgres's quote_literal.
func unquote(literal string) string {
	if rest, escaped := strings.CutPrefix(literal, "E"); escaped {
		literal = strings.ReplaceAll(rest, `\\`, `\`)
	}
	return strings.ReplaceAll(literal[1:len(literal)-1], `''`, `'`)
}

var (
	arrayElement = regexp.MustCompile(`(?s)"((?:[^"\\]|\\.)*)"|([^,{}]+)`)
	arrayEscape  = regexp.MustCompile(`(?s)\\(.)`)
)

// unquoteList reads a literal, or ANY of an array as Postgres prints one.
func unquoteList(text string) (values []string) {
	array, isArray := strings.CutPrefix(text, "ANY (")
	if !isArray {
		return []string{unquote(text)}
	}
	for _, element := range arrayElement.FindAllStringSubmatch(unquote(array[:len(array)-1]), -1) {
		values = append(values, arrayEscape.ReplaceAllString(element[1], "$1")+element[2])
	}
	return values
}

// ParseCondition reads what Where.SQL gave for a selection, with the values quoted in by Postgres.
func ParseCondition(text string) (c Condition, err error) {
	if text == "true" {
		return c, nil
	}
	rest, opensGroup := strings.CutPrefix(text, "(")
	if !opensGroup {
		return c, errNoFilter
	}
	for {
		if opensGroup {
			c.groups = append(c.groups, nil)
		}
		var t term
		if t, rest, err = cutComparison(rest); err != nil {
			return Condition{}, errNoFilter
		}
		last := &c.groups[len(c.groups)-1]
		if *last = append(*last, t); rest == ")" {
			return c, nil
		}
		var continues bool
		if rest, continues = strings.CutPrefix(rest, " OR "); continues {
			opensGroup = false
		} else if rest, opensGroup = strings.CutPrefix(rest, ") AND ("); !opensGroup {
			return Condition{}, errNoFilter
		}
	}
}

func cutComparison(text string) (t term, rest string, err error) {
	for _, c := range comparisons {
		if match := c.pattern.FindStringSubmatch(text); match != nil {
			t, err = c.term(match[1:])
			return t, text[len(match[0]):], err
		}
	}
	return nil, "", errNoFilter
}

// AddTo adds the condition to w, and returns that.
func (c Condition) AddTo(w *Where) *Where {
	for _, group := range c.groups {
		w.And(group.sql(w))
	}
	return w
}

// Range returns the condition's bounds on the event's time.
func (c Condition) Range() (r Range) {
	for _, group := range c.groups {
		if bound, ok := group[0].(timeBound); ok && len(group) == 1 {
			*map[string]*Time{">=": &r.From, "<": &r.To}[bound.operator] = Time{Time: bound.at, given: true}
		}
	}
	return r
}

// Widened returns a condition in which each comparison may also match by what its words mean in
// a vocabulary. Release 6819828 stored an alias or a list of actions as it was typed, which matches
// nothing, and any word may have become an alias since. A condition has no negation, so the result
// can only match more.
func (c Condition) Widened(v *Vocabulary) (wide Condition) {
	for _, group := range c.groups {
		terms, everything := slices.Clone(group), false
		for _, t := range group {
			// A word such as the outcome FAILED is invalid: no event has it, so another was meant.
			meant, err := filterFor(t).Resolve(v)
			if everything = everything || err != nil; err == nil {
				terms = append(terms, meant.terms...)
			}
		}
		if !everything {
			wide.groups = append(wide.groups, terms)
		}
	}
	return wide
}

// filterFor returns the filter that a term was made from. It is empty for a term that has only one
// reading.
func filterFor(t term) *Filter {
	f := new(Filter)
	switch t := t.(type) {
	case hasAttribute:
		f.Attribute = []string{t.key + "=" + t.value}
	case isParty:
		for _, kind := range t.types {
			f.Entity = append(f.Entity, kind+"/"+t.id)
		}
	case hasID:
		// A producer's id of 32 hex digits was taken for a UUID, and stored with dashes.
		ids, _ := t.parts()
		for _, id := range uuid.UUIDs(ids).Strings() {
			digits := strings.ReplaceAll(id, "-", "")
			f.Event = append(f.Event, id, digits, strings.ToUpper(digits))
		}
	case oneOf:
		if words := map[string]*[]string{
			"source_type": &f.SourceType, "action": &f.Action, "target_type": &f.TargetType, "service": &f.Service,
			"category": &f.Category, "severity": &f.Severity, "outcome": &f.Outcome, "trace_id": &f.TraceID,
		}[t.column]; words != nil {
			*words = t.values
		}
	}
	return f
}
