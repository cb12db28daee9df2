package filter

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/model/search"
	"github.com/auditsink/auditsink/internal/model/words"
	"github.com/auditsink/auditsink/schemas"
)

func queryError(position int, problem string) error {
	return &Error{Name: queryName, Problem: (&search.Error{Position: position, Problem: problem}).Error(), Position: position}
}

func (r *resolver) refuseAt(position int, format string, args ...any) {
	r.err = cmp.Or(r.err, queryError(position, fmt.Sprintf(format, args...)))
}

func (r *resolver) warn(format string, args ...any) {
	if len(r.Warnings) < maxWarnings {
		r.Warnings = union(r.Warnings, fmt.Sprintf(format, args...))
	}
}

// query adds a search expression. Each part that must match becomes a term of its own, as a flag
// does, so that Postgres and the selection's methods see no difference between the two.
func (r *resolver) query(text string) {
	root, err := search.Parse(text)
	if syntax, ok := errors.AsType[*search.Error](err); ok {
		r.refuseAt(syntax.Position, "%s", syntax.Problem)
		return
	}
	if r.Meant.Query = text; r.now.IsZero() {
		r.now = time.Now()
	}
	for _, n := range search.Required(root) {
		var said Selection
		t := r.node(n, &said)
		if r.err != nil {
			return
		}
		r.terms = append(r.terms, t)
		if _, onTime := t.(timeBound); onTime {
			if r.Meant.Range = r.Range(); r.Meant.Range.Check() != nil {
				r.refuseAt(search.Terms(n)[0].Position, "to must be later than from")
			}
			r.flags.Range = r.Meant.Range
		} else if !r.moveToFlag(listed(n), &said) {
			r.flags.Query = text
		}
	}
}

// moveToFlag gives a flag the alternatives that a part of the expression lists for it. It cannot if the
// flag would then mean something else: repeated values are alternatives, and different keys are not.
func (r *resolver) moveToFlag(name string, said *Selection) bool {
	flag := r.flags.Lists()[name]
	if flag == nil {
		return false
	}
	values := *said.Meant.Lists()[name]
	keyOf := func(pair string) (key string) {
		if keySeparators[name] == "=" {
			key, _, _ = strings.Cut(pair, "=")
		}
		return key
	}
	if len(values) == 0 ||
		slices.ContainsFunc(values, func(pair string) bool { return keyOf(pair) != keyOf(values[0]) }) ||
		slices.ContainsFunc(*flag, func(pair string) bool { return keyOf(pair) == keyOf(values[0]) }) {
		return false
	}
	*flag, r.Events = slices.Concat(*flag, values), append(r.Events, said.Events...)
	return true
}

// node returns the term of a part of the expression, and adds its exact values to said.
func (r *resolver) node(n search.Node, said *Selection) term {
	switch n := n.(type) {
	case search.Not:
		t := r.node(n.Node, said)
		if bound, ok := t.(timeBound); ok {
			return timeBound{map[string]string{">=": "<", "<": ">="}[bound.operator], bound.at}
		}
		return is(t, false)
	case search.And:
		var all allOf
		for _, part := range n {
			all = append(all, r.node(part, said))
		}
		return all
	case search.Or:
		var either anyOf
		for _, part := range n {
			either = either.with(r.node(part, said))
		}
		if len(either) == 1 {
			return either[0]
		}
		return either
	}
	return r.leaf(n.(*search.Term), said)
}

// with adds an alternative. Values of one column become one list, as those of a repeated flag do,
// since Postgres uses no index for an OR of subqueries.
func (t anyOf) with(alternative term) anyOf {
	for i, part := range t {
		switch part := part.(type) {
		case oneOf:
			if more, ok := alternative.(oneOf); ok && more.column == part.column {
				t[i] = oneOf{part.column, union(slices.Clone(part.values), more.values...)}
				return t
			}
		case hasID:
			if more, ok := alternative.(hasID); ok {
				t[i] = slices.Concat(part, more)
				return t
			}
		}
	}
	return append(t, alternative)
}

// leaf returns the term of a word or of a field. After an error it may be nil.
func (r *resolver) leaf(t *search.Term, said *Selection) term {
	f := fieldOf(t)
	if f.bare && !r.vocabulary.HasKey(f.key) {
		switch nearest := r.vocabulary.nearestField(f.key); {
		case nearest != "":
			r.refuseAt(t.FieldPosition, "there is no field %.64q; did you mean %s? %s", t.Field, nearest, notAField)
		// An open list takes any key, and old events may have one that the catalogue has lost.
		case keyForm.MatchString(f.key):
		case t.Operator == ":" && !t.Quoted && strings.Contains(t.Value, ":") && t.Position == t.FieldPosition+len([]rune(t.Field))+1:
			r.warn("there is no field %.64q, so the text at position %d is searched for as a word", t.Field, t.FieldPosition)
			return r.word(&search.Term{Value: t.Field + ":" + t.Value, Prefix: t.Prefix, Position: t.FieldPosition})
		default:
			r.refuseAt(t.FieldPosition, "there is no field %.64q. %s", t.Field, notAField)
		}
	}
	if !t.Quoted && strings.Contains(t.Value, "*") {
		r.warn("a star is a wildcard only at the end: the one in the text at position %d is searched for as it is", t.Position)
	}
	switch {
	case r.err != nil:
	case f.name == "":
		return r.word(t)
	case f.formless && f.name == "entity":
		r.refuseAt(t.Position, "entity must have the form TYPE/ID, such as CUSTOMER/cust-42")
	case f.formless:
		r.refuseAt(t.Position, "%s needs a key: write %[1]s.KEY:VALUE", f.name)
	case t.Operator != ":":
		return r.comparison(t, f)
	case new(Filter).Lists()[f.name] == nil:
		return r.scalar(t, f.name)
	case t.Prefix:
		return r.prefix(t, f)
	default:
		return r.exact(t, f, said)
	}
	return nil
}

const notAField = "Put text in quotes, and write detail.KEY for a detail or attribute.KEY for an attribute that the catalogue lacks"

// maxWords leaves room for a scope's. Each word is a regular expression, and Postgres keeps 32 of those
// compiled: with more, it would compile them all again for each row.
const maxWords = 24

// looseOperator matches what is left of a test of a field when spaces are put around its operator.
var looseOperator = regexp.MustCompile(`^(?:[<>]=?[-+.0-9]*|:|[!=]?=)$`)

func (r *resolver) word(t *search.Term) term {
	name, _, equates := strings.Cut(t.Value, "=")
	name = strings.TrimSuffix(name, "!")
	switch {
	case t.Quoted:
	case slices.Contains([]string{"OR", "AND", "NOT", "||", "&&"}, upper(t.Value)):
		r.warn("%q is searched for as a word: the operators are OR, AND and NOT, in capitals", t.Value)
	case looseOperator.MatchString(t.Value):
		r.warn("the text at position %d is searched for as a word: write a field, its operator and its value with no space between", t.Position)
	case strings.IndexAny(t.Value, "'‘“„«") == 0:
		r.warn(`the quote at position %d is searched for as it is: put a phrase in straight double quotes, as in "card blocked"`, t.Position)
	case equates && name != "" && (!fieldOf(&search.Term{Field: name}).bare || r.vocabulary.HasKey(name)):
		r.warn("the text at position %d is searched for as a word: to ask for a field, write %.64s:VALUE", t.Position, name)
	}
	if r.words++; r.words > maxWords {
		r.refuseAt(t.Position, "the search has more words and phrases than the limit of %d", maxWords)
		return nil
	}
	word, err := words.New(t.Value, t.Prefix)
	if err != nil {
		r.refuseAt(t.Position, "%v", err)
	}
	return hasWord{t.Value, t.Prefix, word}
}

// scalar is for the filters that take a time or a truth value.
func (r *resolver) scalar(t *search.Term, name string) term {
	if t.Prefix {
		r.refuseAt(t.Position, "%s takes no star", name)
	}
	if operator, isTime := map[string]string{"from": ">=", "to": "<"}[name]; isTime {
		var at Time
		if err := at.read(t.Value, r.now); err != nil {
			r.refuseAt(t.Position, "%s: %v", name, err)
		}
		return timeBound{operator, at.Truncate(time.Microsecond)}
	}
	value := lower(t.Value)
	if value != "true" && value != "false" {
		r.refuseAt(t.Position, "%s must be true or false", name)
	}
	if name == "own" {
		return is(oneOf{"origin", []string{schemas.OriginAuditsink}}, value == "true")
	}
	return is(isVoided{}, value == "true")
}

// exact reads a value as the flag of the same name would.
func (r *resolver) exact(t *search.Term, f field, said *Selection) term {
	if keySeparators[f.name] == "=" {
		f.value = asStored(f.value)
		// No flag can name a key that has an equals sign.
		if strings.Contains(f.key, "=") {
			if f.name == "detail" {
				return hasDetail{f.key, f.value}
			}
			_, has := r.attribute(f.key, f.value)
			return has
		}
	}
	var flag Filter
	*flag.Lists()[f.name] = []string{f.asListItem()}
	one := &resolver{Selection: Selection{Warnings: r.Warnings}, vocabulary: r.vocabulary, requiredServices: r.requiredServices, whole: t.Quoted}
	one.parts(&flag)
	if invalid, ok := errors.AsType[*Error](one.err); ok {
		r.refuseAt(t.Position, "%s %s", f.name, invalid.Problem)
		return nil
	}
	values := said.Meant.Lists()[f.name]
	*values, said.Events, r.Warnings = union(*values, *one.Meant.Lists()[f.name]...), append(said.Events, one.Events...), one.Warnings
	return one.terms[0]
}

// A field rule stores a ciphertext after ciphertextMark. A producer's own text that starts with that
// mark is stored after plaintextMark.
const (
	ciphertextMark = "enc:v1:"
	plaintextMark  = ciphertextMark + "plain:"
)

// asStored returns text as it is stored in the clear, so that it cannot match a ciphertext.
func asStored(text string) string {
	if strings.HasPrefix(text, ciphertextMark) && !strings.HasPrefix(text, plaintextMark) {
		return plaintextMark + text
	}
	return text
}

// plainPrefix is hasPrefix for a value that may be encrypted. Such a value is there, and starts with nothing.
func plainPrefix(o operand, prefix string) term {
	if prefix != "" && len(prefix) < len(ciphertextMark) && strings.HasPrefix(ciphertextMark, prefix) {
		return allOf{hasPrefix{o, prefix}, anyOf{not{hasPrefix{o, ciphertextMark}}, hasPrefix{o, plaintextMark}}}
	}
	return hasPrefix{o, asStored(prefix)}
}

// operands returns where a detail or an attribute may be stored.
func (r *resolver) operands(f field) (operands []operand) {
	if f.name == "detail" {
		return []operand{{"detail", f.key}}
	}
	spellings := r.vocabulary.AttributeKeys.Spellings(f.key)
	if upper(f.key) == "" {
		return nil
	}
	r.warnIfUnknown("attribute key", spellings[0], r.vocabulary.AttributeKeys)
	for _, key := range spellings {
		operands = append(operands, operand{"source_meta", key}, operand{"target_meta", key})
	}
	return operands
}

func (r *resolver) comparison(t *search.Term, f field) term {
	var operands []operand
	switch f.name {
	case "sourceId", "targetId":
		operands = []operand{{column: strings.TrimSuffix(f.name, "Id") + "_id"}}
	case "detail", "attribute":
		operands = r.operands(f)
	}
	if len(operands) == 0 {
		r.refuseAt(t.FieldPosition, "%s holds no number: only a detail, an attribute, sourceId or targetId can be compared", f.name)
	}
	if _, isNumber := parseNumber(f.value); !isNumber || t.Prefix {
		r.refuseAt(t.Position, "expected a number such as 1000 or -0.5 after %s; put text in quotes", t.Operator)
	}
	var either anyOf
	for _, o := range operands {
		either = append(either, compares{o, t.Operator, f.value})
	}
	return either
}

// prefix reads the start of a value in the letter case in which the flag reads a whole one.
func (r *resolver) prefix(t *search.Term, f field) term {
	starts := func(column, prefix string) term { return hasPrefix{operand{column: column}, prefix} }
	switch f.name {
	case "sourceId", "targetId", "traceId":
		return starts(strings.TrimSuffix(f.name, "Id")+"_id", f.value)
	case "sourceType", "targetType":
		return starts(strings.TrimSuffix(f.name, "Type")+"_type", strings.ToUpper(f.value))
	case "action", "outcome":
		return starts(f.name, strings.ToUpper(f.value))
	case "category", "severity":
		return starts(f.name, strings.ToLower(f.value))
	case "eventId":
		return anyOf{starts(idAsText, strings.ToLower(f.value)), starts("original_event_id", f.value)}
	case "service":
		listed := not{oneOf{"origin", []string{schemas.OriginUnverified}}}
		return anyOf{starts("service", f.value), allOf{listed, starts(lowerService, strings.ToLower(f.value))}}
	case "entity":
		// An entity is looked for in the same places as with a whole id.
		whole := r.exact(t, field{name: f.name, key: f.key, value: "*"}, new(Selection))
		return rewrite(whole, false, func(place term, _ bool) term {
			switch place := place.(type) {
			case isParty:
				return allOf{oneOf{place.party + "_type", place.types}, starts(place.party+"_id", f.value)}
			case hasAttribute:
				return anyOf{plainPrefix(operand{"source_meta", place.key}, f.value), plainPrefix(operand{"target_meta", place.key}, f.value)}
			}
			return place
		})
	}
	var either anyOf
	for _, o := range r.operands(f) {
		either = append(either, plainPrefix(o, f.value))
	}
	if len(either) == 0 {
		r.refuseAt(t.FieldPosition, "the key must not be blank")
	}
	return either
}
