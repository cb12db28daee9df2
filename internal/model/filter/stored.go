package filter

import (
	"encoding/json"
	"regexp"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/words"
)

// A hold on a search expression has two readers. audit.why_kept runs its SQL, also for instances of
// releases that know no expressions. Go never runs stored SQL, and could not keep up with every form
// that a word's SQL takes, so the condition starts with the tree of its terms as JSON, in a
// comparison that is always true. The hold's digest covers both.
const (
	treeVersion = 1
	treeTest    = "::text IS NOT NULL"
)

var storedTree = regexp.MustCompile(`^\((` + literal + `)` + treeTest + `\) AND \(`)

type tree struct {
	Version int    `json:"version"`
	Query   string `json:"query,omitempty"`
	Terms   []node `json:"terms"`
}

// node is a term as it is stored. The meaning of Values depends on Test.
type node struct {
	Test   string   `json:"test"`
	Values []string `json:"values,omitempty"`
	Terms  []node   `json:"terms,omitempty"`
}

var errHoldsUnvoided = &Error{Name: "voided", Problem: "a hold cannot leave out voided events: no hold stops a voiding, which would then take an event out of it"}

// ForHold returns the condition that a legal hold stores, and that ParseCondition reads.
func (s *Selection) ForHold() (w *Where, err error) {
	comparisonsOf(allOf(s.terms), func(t term, negated bool) {
		if _, onVoided := t.(isVoided); onVoided && negated {
			err = errHoldsUnvoided
		}
	})
	if w = new(Where); s.Meant.Query != "" || s.Meant.Voided != nil {
		text, _ := json.Marshal(tree{treeVersion, s.Meant.Query, encodeAll(s.terms)}) // strings always encode
		w.And(w.Arg(string(text)) + treeTest)
	}
	return s.AddTo(w), err
}

func encodeAll(terms []term) (nodes []node) {
	for _, t := range terms {
		nodes = append(nodes, encode(t))
	}
	return nodes
}

func encode(t term) node {
	leaf := func(test string, values ...string) node { return node{Test: test, Values: values} }
	switch t := t.(type) {
	case allOf:
		return node{Test: "all", Terms: encodeAll(t)}
	case anyOf:
		return node{Test: "any", Terms: encodeAll(t)}
	case not:
		return node{Test: "not", Terms: []node{encode(t.term)}}
	case timeBound:
		return leaf("time", t.operator, t.at.UTC().Format(time.RFC3339Nano))
	case oneOf:
		return leaf("column", append([]string{t.column}, t.values...)...)
	case isParty:
		return leaf("party", append([]string{t.party, t.id}, t.types...)...)
	case isListedService:
		return leaf("listedService", t...)
	case hasAttribute:
		return leaf("attribute", t.key, t.value)
	case hasDetail:
		return leaf("detail", t.key, t.value)
	case hasID:
		either := node{Test: "any"}
		ids, originals := t.parts()
		if len(ids) > 0 {
			either.Terms = append(either.Terms, leaf("id", uuid.UUIDs(ids).Strings()...))
		}
		if len(originals) > 0 {
			either.Terms = append(either.Terms, encode(oneOf{"original_event_id", originals}))
		}
		return either
	case isVoided:
		return leaf("voided")
	case hasWord:
		if t.prefix {
			return leaf("wordPrefix", t.text)
		}
		return leaf("word", t.text)
	case hasPrefix:
		return leaf("prefix", t.column, t.key, t.prefix)
	case compares:
		return leaf("number", t.column, t.key, t.operator, t.number)
	}
	return node{} // it cannot be read back, so the hold is refused
}

func decodeCondition(text string) (Condition, error) {
	var stored tree
	if json.Unmarshal([]byte(text), &stored) != nil || stored.Version != treeVersion {
		return Condition{}, errNoFilter
	}
	terms, valid := decodeAll(stored.Terms)
	if !valid {
		return Condition{}, errNoFilter
	}
	return Condition{Query: stored.Query, terms: terms}, nil
}

func decodeAll(nodes []node) (terms []term, valid bool) {
	for _, n := range nodes {
		t, valid := n.decode()
		if !valid {
			return nil, false
		}
		terms = append(terms, t)
	}
	return terms, len(terms) > 0
}

// decode checks each name and operator, since the stored text may have been edited and they become SQL.
func (n node) decode() (t term, valid bool) {
	v, count := n.Values, len(n.Values)
	switch {
	case n.Test == "all":
		terms, valid := decodeAll(n.Terms)
		return allOf(terms), valid
	case n.Test == "any":
		terms, valid := decodeAll(n.Terms)
		return anyOf(terms), valid
	case n.Test == "not" && len(n.Terms) == 1:
		t, valid = n.Terms[0].decode()
		return not{t}, valid
	case n.Test == "time" && count == 2:
		at, err := time.Parse(time.RFC3339Nano, v[1])
		return timeBound{v[0], at.Round(time.Microsecond)}, err == nil && (v[0] == ">=" || v[0] == "<")
	case n.Test == "column" && count > 1:
		return oneOf{v[0], v[1:]}, columns[v[0]] != nil
	case n.Test == "party" && count > 2:
		return isParty{v[0], v[2:], v[1]}, v[0] == "source" || v[0] == "target"
	case n.Test == "listedService" && count > 0:
		return isListedService(v), true
	case n.Test == "attribute" && count == 2:
		return hasAttribute{v[0], v[1]}, true
	case n.Test == "detail" && count == 2:
		return hasDetail{v[0], v[1]}, true
	case n.Test == "id":
		t, err := parseIDs(v)
		return t, err == nil
	case n.Test == "voided":
		return isVoided{}, true
	case (n.Test == "word" || n.Test == "wordPrefix") && count == 1:
		word, err := words.New(v[0], n.Test == "wordPrefix")
		return hasWord{v[0], n.Test == "wordPrefix", word}, err == nil
	case n.Test == "prefix" && count == 3:
		o := operand{v[0], v[1]}
		return hasPrefix{o, v[2]}, o.valid()
	case n.Test == "number" && count == 4:
		o := operand{v[0], v[1]}
		_, isNumber := parseNumber(v[3])
		return compares{o, v[2], v[3]}, o.valid() && orders[v[2]] != nil && isNumber
	}
	return nil, false
}

func (o operand) valid() bool {
	if o.key == "" {
		return columns[o.column] != nil
	}
	return slices.Contains(mapColumns, o.column)
}
