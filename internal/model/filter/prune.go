package filter

import (
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/words"
)

// MayMatch reports whether any of a set of events may be selected. has says whether one of them may have
// one of some values in a column of text, or among the values of a map. It must err towards yes.
func (s *Selection) MayMatch(has func(column string, values []string) bool) bool {
	return evaluate(allOf(s.terms), false, func(t term, negated bool) bool {
		// That one event has a value says nothing of the others.
		if negated {
			return false
		}
		switch t := t.(type) {
		case oneOf:
			return t.column == lowerService || has(storedColumn(t.column), t.values)
		case isParty:
			return has(t.party+"_id", []string{t.id})
		case hasAttribute:
			return has("source_meta", []string{t.value}) || has("target_meta", []string{t.value})
		case hasDetail:
			return has("detail", []string{t.value})
		case hasID:
			ids, originals := t.parts()
			return len(originals) > 0 && has("original_event_id", originals) || len(ids) > 0 && has("event_id", uuid.UUIDs(ids).Strings())
		}
		return true
	})
}

func storedColumn(name string) string {
	switch name {
	case idAsText:
		return "event_id"
	case lowerService:
		return "service"
	}
	return name
}

// Columns returns the columns of audit.events that Matches reads.
func (s *Selection) Columns() (names []string) {
	comparisonsOf(allOf(s.terms), func(t term, _ bool) { names = append(names, columnsOf(t)...) })
	slices.Sort(names)
	return slices.Compact(names)
}

func columnsOf(t term) []string {
	switch t := t.(type) {
	case timeBound:
		return []string{"event_time"}
	case oneOf:
		return []string{storedColumn(t.column)}
	case isParty:
		return []string{t.party + "_type", t.party + "_id"}
	case isListedService:
		return []string{"origin", "service"}
	case hasAttribute:
		return []string{"source_meta", "target_meta"}
	case hasDetail:
		return []string{"detail"}
	case hasID:
		return []string{"event_id", "original_event_id"}
	case isVoided:
		return []string{"voided"}
	case hasWord:
		return slices.Concat(words.TextColumns, mapColumns, []string{"event_id", "origin"})
	case hasPrefix:
		return []string{storedColumn(t.column)}
	case compares:
		return []string{storedColumn(t.column)}
	}
	// Leaving a column out would silently select the wrong events.
	panic(fmt.Sprintf("the columns of a %T are not known", t))
}
