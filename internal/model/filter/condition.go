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
	// Query is the search expression that it was made from, if there was one.
	Query string
	// An event must match all the terms.
	terms []term
}

var errNoFilter = errors.New("it is not a condition that a filter makes")

// comparison is one form of term. Each group of its pattern is a name or a literal.
type comparison struct {
	pattern *regexp.Regexp
	term    func(groups []string) (term, error)
}

const literal = `E?'(?:[^']|'')*'`

func form(pattern string, build func(groups []string) (term, error)) comparison {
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
		return parseIDs(unquoteList(g[0]))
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

func parseIDs(texts []string) (term, error) {
	var named EventID
	for _, text := range texts {
		id, err := uuid.Parse(text)
		if err != nil {
			return nil, err
		}
		named.ids = append(named.ids, id)
	}
	return hasID{named}, require(len(named.ids) > 0)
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

// ParseCondition reads the SQL of Selection.ForHold, with the values quoted in by Postgres.
func ParseCondition(text string) (c Condition, err error) {
	if text == "true" {
		return c, nil
	}
	if match := storedTree.FindStringSubmatch(text); match != nil {
		return decodeCondition(unquote(match[1]))
	}
	rest, opensGroup := strings.CutPrefix(text, "(")
	if !opensGroup {
		return c, errNoFilter
	}
	for {
		if opensGroup {
			c.terms = append(c.terms, anyOf{})
		}
		var t term
		if t, rest, err = cutComparison(rest); err != nil {
			return Condition{}, errNoFilter
		}
		last := &c.terms[len(c.terms)-1]
		if *last = append((*last).(anyOf), t); rest == ")" {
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
	for _, t := range c.terms {
		w.And(t.sql(w))
	}
	return w
}

// Range returns the condition's bounds on the event's time.
func (c Condition) Range() (r Range) {
	for _, t := range c.terms {
		if group, ok := t.(anyOf); ok && len(group) == 1 {
			t = group[0]
		}
		switch bound, ok := t.(timeBound); {
		case !ok:
		case bound.operator == ">=" && (r.From.IsZero() || bound.at.After(r.From.Time)):
			r.From = Time{Time: bound.at, given: true}
		case bound.operator == "<" && (r.To.IsZero() || bound.at.Before(r.To.Time)):
			r.To = Time{Time: bound.at, given: true}
		}
	}
	return r
}

// Widened returns a condition in which each comparison may also match by what its words mean in
// a vocabulary. Release 6819828 stored an alias or a list of actions as it was typed, which matches
// nothing, and any word may have become an alias since. A negated comparison stays as it is, so the
// result can only match more.
func (c Condition) Widened(v *Vocabulary) Condition {
	wide := Condition{Query: c.Query}
	for _, required := range c.terms {
		everything := false
		required = rewrite(required, false, func(t term, negated bool) term {
			if negated {
				return t
			}
			// A word such as the outcome FAILED is invalid: no event has it, so another was meant.
			meant, err := filterFor(t).Resolve(v)
			if err != nil {
				everything = true
				return t
			}
			return slices.Concat(anyOf{t}, meant.terms, underOtherKeys(t, v))
		})
		if !everything {
			wide.terms = append(wide.terms, required)
		}
	}
	return wide
}

// underOtherKeys returns a test of an attribute's prefix or number under the name that its key is now an alias of.
func underOtherKeys(t term, v *Vocabulary) anyOf {
	renamed := func(o *operand) bool {
		old := o.key
		o.key = v.AttributeKeys[old]
		return o.column != "detail" && o.key != "" && o.key != old
	}
	switch t := t.(type) {
	case hasPrefix:
		if renamed(&t.operand) {
			return anyOf{t}
		}
	case compares:
		if renamed(&t.operand) {
			return anyOf{t}
		}
	}
	return nil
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
