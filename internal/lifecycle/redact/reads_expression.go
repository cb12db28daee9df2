package redact

import (
	"net/url"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/search"
	"github.com/auditsink/auditsink/internal/model/words"
)

// freeText is the parameter of a search expression. As that of a searchTerm it marks a word, a phrase
// or a prefix, which may be a part of a value, or have one as a part.
const freeText = "q"

// termsOfExpression returns what a recorded search expression looked for, or excluded. others are the
// other parameters of the read.
func termsOfExpression(text string, others url.Values) (terms []searchTerm) {
	mentions := (&filter.Filter{Query: text}).Mentions()
	if len(mentions) == 0 {
		// The request was refused, and a value may be anywhere in its text.
		return []searchTerm{{parameter: freeText, value: strings.NewReplacer(`\"`, `"`, `\\`, `\`).Replace(text)}}
	}
	for _, m := range mentions {
		t := searchTerm{parameter: m.Name, key: m.Key, value: m.Value}
		switch {
		case slices.Contains(wordParameters, m.Name):
			continue
		case m.Name == "":
			terms = append(terms, searchTerm{parameter: freeText, value: m.Value, prefix: m.Prefix})
			continue
		case m.Name == "sourceId", m.Name == "targetId":
			name := strings.TrimSuffix(m.Name, "Id") + "Type"
			lists := slices.Clone(others[name])
			for _, kind := range mentions {
				if kind.Name == name && kind.Required {
					lists = append(lists, kind.Value)
				}
			}
			t.types, _ = filter.Split(name, lists)
		case m.Key == "":
			t = searchTerm{key: m.Name, value: m.Value}
		case m.Name == "entity":
			t.key, t.types = "", []string{m.Key}
		case m.Name == "attribute":
			// The key may be no field at all, but the start of a value with a colon in it.
			terms = append(terms, searchTerm{value: m.Key + ":" + m.Value})
		}
		if terms = append(terms, t); m.Prefix {
			terms = append(terms, searchTerm{parameter: freeText, value: m.Value, prefix: true})
		}
	}
	return terms
}

// asExpression returns the search for a term's value as a word.
func (t searchTerm) asExpression() string {
	if t.prefix {
		return search.Quote(t.value) + "*"
	}
	return search.Quote(t.value)
}

// withValuesInText adds a term for each person's id and each removed value that free text has, in any letter case.
func (p *Plan) withValuesInText(terms []searchTerm) []searchTerm {
	all := slices.Clone(terms)
	for _, t := range terms {
		if t.parameter != freeText {
			continue
		}
		text := []byte(strings.ToLower(t.value))
		has := func(value string) bool { return len(value) <= 2*len(text) && containsID(text, strings.ToLower(value)) }
		for _, who := range p.request.persons {
			if has(who.id) {
				// A short number is a person's id only beside their type.
				if all = append(all, searchTerm{value: who.id}); who.isTypeIn(t.value) {
					all = append(all, searchTerm{value: who.id, types: who.types})
				}
			}
		}
		for value := range p.removals.values {
			if len(value) >= distinctiveBytes && has(value) {
				all = append(all, searchTerm{value: value})
			}
		}
	}
	return all
}

// findsRemoved reports whether a word finds a removed value, as a surname finds a name.
func (p *Plan) findsRemoved(t searchTerm) bool {
	word, err := words.New(t.value, t.prefix)
	if err != nil || len(t.value) < shortestValueBytes {
		return false
	}
	finds := func(text string) bool {
		e := new(event.Event)
		e.Message = text
		return word.Matches(e)
	}
	for value, places := range p.removals.values {
		if !finds(value) {
			continue
		}
		for from := range places {
			// An id that the event keeps is not removed, even if a field repeats it.
			if !finds(from.source[1]) && !finds(from.target[1]) {
				return true
			}
		}
	}
	return false
}
