package filter

import "slices"

// Selection is what a filter means in one vocabulary.
type Selection struct {
	// Meant is the filter with its lists split, and each word as ingestion would store it. Its Query
	// is as it was typed, and its Range has the bounds that the query sets too.
	Meant Filter
	// Events are the distinct ids, if the filter selects events by id.
	Events []EventID
	// Warnings are sentences about words that the catalogue does not know. Those are searched
	// for all the same, because history outlives the catalogue.
	Warnings []string

	// An event must match all the terms.
	terms []term
	flags Filter
}

// Where returns a new condition, to which the caller may add.
func (s *Selection) Where() *Where { return s.AddTo(new(Where)) }

// AddTo adds the selection's terms to a condition, and returns that.
func (s *Selection) AddTo(w *Where) *Where { return Condition{terms: s.terms}.AddTo(w) }

// Within returns a selection of what both this one and a scope match. The scope may be nil.
func (s *Selection) Within(scope *Selection) *Selection {
	both := *s
	if scope != nil {
		both.terms = slices.Concat(s.terms, scope.terms)
	}
	return &both
}

// Flags returns Meant with each term of its Query that a flag could have said moved to that flag.
// The result has no Query if nothing else is left of it.
func (s *Selection) Flags() Filter { return s.flags }

// Range returns the times that every selected event is within. Within a scope, there may be none.
func (s *Selection) Range() Range { return Condition{terms: s.terms}.Range() }

// kindColumns are those of audit.count_kinds.
var kindColumns = []string{"source_type", "action", "target_type", "service", lowerService, "category", "severity", "outcome", "origin"}

func isOnKind(t term) bool {
	switch t := t.(type) {
	case oneOf:
		return slices.Contains(kindColumns, t.column)
	case hasPrefix:
		return slices.Contains(kindColumns, t.column)
	case isListedService:
		return true
	}
	return false
}

// KindWhere returns the selection's condition without its Range, and whether that is only on
// types, the action, the service, the category, the severity, the outcome and the origin.
func (s *Selection) KindWhere() (w *Where, only bool) {
	w, only = new(Where), true
	for _, t := range s.terms {
		if _, onTime := t.(timeBound); !onTime {
			w.And(t.sql(w))
			comparisonsOf(t, func(t term, _ bool) { only = only && isOnKind(t) })
		}
	}
	return w, only
}

// Unordered reports whether the selection asks for something that may be rare, and whose matches no
// index gives in order of time: an entity, an attribute, a detail, a word, a prefix, a number or a voiding.
func (s *Selection) Unordered() (found bool) {
	comparisonsOf(allOf(s.terms), func(t term, negated bool) {
		switch t.(type) {
		case isParty, hasAttribute, hasDetail, hasWord, hasPrefix, compares, isVoided:
			found = found || !negated && !isOnKind(t)
		}
	})
	return found
}
