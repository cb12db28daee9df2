package filter

import (
	"bytes"
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

const (
	idAsText     = "event_id::text"
	lowerService = "lower(service)"
)

// columns are those of audit.events that a filter compares, and two expressions on them.
var columns = map[string]func(*event.Event) string{
	"source_type":       func(e *event.Event) string { return e.Source.Type },
	"source_id":         func(e *event.Event) string { return e.Source.ID },
	"action":            func(e *event.Event) string { return e.Action },
	"target_type":       func(e *event.Event) string { return e.Target.Type },
	"target_id":         func(e *event.Event) string { return e.Target.ID },
	"service":           func(e *event.Event) string { return e.Service },
	"category":          func(e *event.Event) string { return e.Category },
	"severity":          func(e *event.Event) string { return e.Severity },
	"outcome":           func(e *event.Event) string { return e.Outcome },
	"trace_id":          func(e *event.Event) string { return e.TraceID },
	"original_event_id": func(e *event.Event) string { return e.OriginalEventID },
	"origin":            func(e *event.Event) string { return e.Origin },
	idAsText:            func(e *event.Event) string { return e.ID.String() },
	lowerService:        func(e *event.Event) string { return lowerASCII(e.Service) },
}

// lowerASCII is Postgres's lower() in the collation C.
func lowerASCII(text string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, text)
}

// Matches reports whether an event is one that the selection's SQL selects.
func (s *Selection) Matches(e *event.Event) bool { return Condition{terms: s.terms}.Matches(e) }

// Matches reports whether the event, as it is now, meets the condition.
func (c Condition) Matches(e *event.Event) bool {
	return evaluate(allOf(c.terms), false, func(t term, _ bool) bool { return matches(t, e) })
}

// MayHaveMatched is Matches, with each redacted or corrected value taken for one that lets the event match.
func (c Condition) MayHaveMatched(e *event.Event) bool {
	return evaluate(allOf(c.terms), false, func(t term, negated bool) bool {
		if readsErased(t, e) {
			return !negated
		}
		return matches(t, e)
	})
}

func readsErased(t term, e *event.Event) bool {
	erased := func(o operand) bool {
		return o.key != "" && slices.Contains(e.Redacted, event.Prefixes[slices.Index(mapColumns, o.column)]+o.key)
	}
	switch t := t.(type) {
	case hasAttribute:
		return erased(operand{"source_meta", t.key}) || erased(operand{"target_meta", t.key})
	case hasDetail:
		return erased(operand{"detail", t.key})
	case hasPrefix:
		return erased(t.operand)
	case compares:
		return erased(t.operand)
	case hasWord:
		return len(e.Redacted) > 0
	}
	return false
}

// MayBeAbout reports whether a command that was never decoded may meet the condition. It rules one
// out only if the bytes lack the id of an actor, an entity or an attribute that the condition asks for.
func (c Condition) MayBeAbout(command []byte) bool {
	has := func(id string) bool {
		return strings.ContainsFunc(id, mayBeEscaped) || bytes.Contains(command, []byte(id))
	}
	return evaluate(allOf(c.terms), false, func(t term, negated bool) bool {
		// Bytes that have an id may have it in another field, so they never show that a term matches.
		if negated {
			return false
		}
		switch t := t.(type) {
		case isParty:
			return has(t.id)
		case hasAttribute:
			return has(t.value)
		case oneOf:
			return !isPartyID(t.column) || slices.ContainsFunc(t.values, has)
		case hasPrefix:
			return !isPartyID(t.column) || has(t.prefix)
		}
		return true
	})
}

func isPartyID(column string) bool { return column == "source_id" || column == "target_id" }

// mayBeEscaped reports whether JSON, or ingestion, may write a character in another way.
func mayBeEscaped(r rune) bool { return r < ' ' || r > '~' || strings.ContainsRune(`"\<>&`, r) }

// evaluate combines what test says of each comparison. negated is set under an odd number of
// negations, where a test that is unsure must say no for the whole to err towards yes.
func evaluate(t term, negated bool, test func(t term, negated bool) bool) bool {
	switch t := t.(type) {
	case allOf:
		return !slices.ContainsFunc(t, func(part term) bool { return !evaluate(part, negated, test) })
	case anyOf:
		return slices.ContainsFunc(t, func(part term) bool { return evaluate(part, negated, test) })
	case not:
		return !evaluate(t.term, !negated, test)
	}
	return test(t, negated)
}

// comparisonsOf calls fn with each comparison of a term, and whether it is negated.
func comparisonsOf(t term, fn func(t term, negated bool)) {
	rewrite(t, false, func(t term, negated bool) term {
		fn(t, negated)
		return t
	})
}

// rewrite returns a term in which each comparison is replaced by what fn makes of it.
func rewrite(t term, negated bool, fn func(t term, negated bool) term) term {
	each := func(parts []term) (rewritten []term) {
		for _, part := range parts {
			rewritten = append(rewritten, rewrite(part, negated, fn))
		}
		return rewritten
	}
	switch t := t.(type) {
	case allOf:
		return allOf(each(t))
	case anyOf:
		return anyOf(each(t))
	case not:
		return not{rewrite(t.term, !negated, fn)}
	}
	return fn(t, negated)
}

// of returns the operand's value, unless it is null.
func (o operand) of(e *event.Event) (value string, found bool) {
	if o.key != "" {
		return e.Maps()[slices.Index(mapColumns, o.column)].Get(o.key)
	}
	value = columns[o.column](e)
	return value, value != ""
}

var numberForm = regexp.MustCompile(numberPattern)

func parseNumber(text string) (*big.Rat, bool) {
	if len(text) > maxNumberBytes || !numberForm.MatchString(text) {
		return nil, false
	}
	return new(big.Rat).SetString(text)
}

// orders gives the results of Cmp that each operator accepts.
var orders = map[string][]int{"<": {-1}, "<=": {-1, 0}, ">": {1}, ">=": {0, 1}}

// matches must agree with each comparison's SQL.
func matches(t term, e *event.Event) bool {
	has := func(a schemas.Attributes, key, want string) bool {
		value, found := a.Get(key)
		return found && value == want
	}
	switch t := t.(type) {
	case timeBound:
		return e.EventTime.Before(t.at.Truncate(time.Microsecond)) == (t.operator == "<")
	case oneOf:
		value, found := operand{column: t.column}.of(e)
		return found && slices.Contains(t.values, value)
	case isParty:
		return slices.Contains(t.types, columns[t.party+"_type"](e)) && columns[t.party+"_id"](e) == t.id
	case isListedService:
		return e.Origin != schemas.OriginUnverified && matches(oneOf{lowerService, t}, e)
	case hasAttribute:
		return has(e.Source.Meta, t.key, t.value) || has(e.Target.Meta, t.key, t.value)
	case hasDetail:
		return has(e.Detail, t.key, t.value)
	case hasID:
		return slices.ContainsFunc(t, func(id EventID) bool { return id.Names(e) })
	case isVoided:
		return e.Voided
	case hasWord:
		return t.word.Matches(e)
	case hasPrefix:
		value, found := t.of(e)
		return found && strings.HasPrefix(value, t.prefix)
	case compares:
		value, _ := t.of(e)
		have, isNumber := parseNumber(value)
		want, _ := parseNumber(t.number) // it was checked when the term was made
		return isNumber && slices.Contains(orders[t.operator], have.Cmp(want))
	}
	// Neither answer is safe: a hold must not match too little, nor a token's scope too much.
	panic(fmt.Sprintf("a %T cannot be evaluated", t))
}
