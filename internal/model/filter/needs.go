package filter

import "github.com/auditsink/auditsink/internal/model/words"

// Needs returns what the word index must have of each selected event. It rules out nothing if the
// selection asks for no word, or for events by id, since other indexes serve those.
func (s *Selection) Needs() words.Needs {
	var hasWords bool
	comparisonsOf(allOf(s.terms), func(t term, negated bool) {
		_, isWord := t.(hasWord)
		hasWords = hasWords || isWord && !negated
	})
	if !hasWords || len(s.Events) > 0 {
		return words.Needs{}
	}
	return needsOf(allOf(s.terms))
}

// maxNeededChoices is the longest list that is looked up. Without it, the rest of the search narrows.
const maxNeededChoices = 48

// needsOf also takes in the ids and values that a search compares exactly, as their words are indexed.
// So a common word in one customer's events is found as quickly as a rare one.
func needsOf(t term) words.Needs {
	var parts []words.Needs
	switch t := t.(type) {
	case hasWord:
		return t.word.Needs()
	case isParty:
		return words.Value(t.id)
	case hasAttribute:
		return words.Value(t.value)
	case hasDetail:
		return words.Detail(t.key, t.value)
	case allOf:
		for _, part := range t {
			parts = append(parts, needsOf(part))
		}
		return words.All(parts...)
	case anyOf:
		for _, part := range t {
			parts = append(parts, needsOf(part))
		}
	case oneOf:
		for _, value := range t.values {
			parts = append(parts, words.Column(t.column, value))
		}
	}
	if len(parts) > maxNeededChoices {
		return words.Needs{}
	}
	return words.Any(parts...)
}
