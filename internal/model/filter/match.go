package filter

import (
	"bytes"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

// columns are those of audit.events that a filter compares with a list.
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
}

// Matches reports whether the event, as it is now, meets the condition.
func (c Condition) Matches(e *event.Event) bool {
	return c.all(func(t term) bool { return matches(t, e) })
}

// MayHaveMatched is Matches, with each redacted or corrected value taken for the one that is asked for.
func (c Condition) MayHaveMatched(e *event.Event) bool {
	erased := func(prefix, key string) bool { return slices.Contains(e.Redacted, prefix+key) }
	return c.all(func(t term) bool {
		switch t := t.(type) {
		case hasAttribute:
			if erased(event.Prefixes[0], t.key) || erased(event.Prefixes[1], t.key) {
				return true
			}
		case hasDetail:
			if erased(event.Prefixes[2], t.key) {
				return true
			}
		}
		return matches(t, e)
	})
}

// MayBeAbout reports whether a command that was never decoded may meet the condition. It rules one
// out only if the bytes lack the id of an actor, an entity or an attribute that the condition asks for.
func (c Condition) MayBeAbout(command []byte) bool {
	has := func(id string) bool {
		return strings.ContainsFunc(id, mayBeEscaped) || bytes.Contains(command, []byte(id))
	}
	return c.all(func(t term) bool {
		switch t := t.(type) {
		case isParty:
			return has(t.id)
		case hasAttribute:
			return has(t.value)
		case oneOf:
			return t.column != "source_id" && t.column != "target_id" || slices.ContainsFunc(t.values, has)
		}
		return true
	})
}

// mayBeEscaped reports whether JSON, or ingestion, may write a character in another way.
func mayBeEscaped(r rune) bool { return r < ' ' || r > '~' || strings.ContainsRune(`"\<>&`, r) }

// all reports whether each group has a comparison that passes the test.
func (c Condition) all(test func(term) bool) bool {
	return !slices.ContainsFunc(c.groups, func(group anyOf) bool { return !group.some(test) })
}

func (t anyOf) some(test func(term) bool) bool {
	return slices.ContainsFunc(t, func(part term) bool {
		if nested, ok := part.(anyOf); ok {
			return nested.some(test)
		}
		return test(part)
	})
}

// matches must agree with each term's SQL.
func matches(t term, e *event.Event) bool {
	has := func(a schemas.Attributes, key, want string) bool {
		value, found := a.Get(key)
		return found && value == want
	}
	switch t := t.(type) {
	case timeBound:
		return e.EventTime.Before(t.at) == (t.operator == "<")
	case oneOf:
		return slices.Contains(t.values, columns[t.column](e))
	case isParty:
		return slices.Contains(t.types, columns[t.party+"_type"](e)) && columns[t.party+"_id"](e) == t.id
	case isListedService:
		return e.Origin != schemas.OriginUnverified && slices.Contains(t, strings.ToLower(e.Service))
	case hasAttribute:
		return has(e.Source.Meta, t.key, t.value) || has(e.Target.Meta, t.key, t.value)
	case hasDetail:
		return has(e.Detail, t.key, t.value)
	case hasID:
		return slices.ContainsFunc(t, func(id EventID) bool { return id.Names(e) })
	}
	return true // a hold that is not understood must keep too much rather than too little
}
