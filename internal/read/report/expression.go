package report

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/search"
)

// placeholderOf returns the parameter that a term's value stands for, as in entity:$person. In quotes, $ is text.
func placeholderOf(t *search.Term) (name string, found bool) {
	name, found = strings.CutPrefix(t.Value, "$")
	return name, found && !t.Quoted
}

// valueOf also knows the two halves of the person.
func valueOf(name string, values map[string]string) (value string, found bool) {
	if person, has := values[Person]; has && (name == Person+".type" || name == Person+".id") {
		kind, id, _ := strings.Cut(person, "/")
		return map[string]string{Person + ".type": kind, Person + ".id": id}[name], true
	}
	value, found = values[name]
	return value, found
}

// fill puts each parameter's value, in quotes, where the parser found its placeholder. A value is thus
// always the whole of one term, whatever it holds.
func fill(template string, values map[string]string) string {
	root, _ := search.Parse(template) // checkTemplate has seen to that
	text := []rune(template)
	for _, t := range slices.Backward(search.Terms(root)) {
		if name, found := placeholderOf(t); found {
			value, _ := valueOf(name, values)
			start := t.Position - 1
			text = slices.Replace(text, start, start+len([]rune(t.Value)), []rune(search.Quote(value))...)
		}
	}
	return string(text)
}

// checkTemplate refuses what is wrong with a query whatever its parameters are, and notes those that it uses.
func checkTemplate(template string, parameters map[string]string, used map[string]bool) error {
	root, err := search.Parse(template)
	if err != nil {
		return err
	}
	var open []int
	for _, t := range search.Terms(root) {
		name, found := placeholderOf(t)
		if _, known := valueOf(name, parameters); found && !known {
			return fmt.Errorf("there is no parameter %s; if the $ is text, put the value in quotes", name)
		} else if !found && !t.Quoted && strings.Contains(t.Value, "$") {
			return fmt.Errorf("at position %d: a parameter must be a whole value; if the $ is text, put the value in quotes", t.Position)
		} else if found {
			name, _, _ = strings.Cut(name, ".")
			used[name], open = true, append(open, t.Position)
		}
	}
	// A placeholder is not yet the time or the number that its field may want.
	if invalid, ok := errors.AsType[*filter.Error]((&filter.Filter{Query: template}).Check()); ok && !slices.Contains(open, invalid.Position) {
		return errors.New(invalid.Problem)
	}
	return nil
}

// join combines expressions that each parse alone, so that none can reach into another.
func join(operator string, expressions ...string) string {
	expressions = slices.DeleteFunc(slices.Clone(expressions), func(text string) bool { return text == "" })
	if len(expressions) < 2 {
		return strings.Join(expressions, "")
	}
	return "(" + strings.Join(expressions, ") "+operator+" (") + ")"
}

// lacking returns the words for want of which no event that fits the catalogue can match an expression. It returns
// nothing if one can.
func lacking(expression string, v *filter.Vocabulary) []string {
	root, _ := search.Parse(expression)
	terms, mentions := search.Terms(root), (&filter.Filter{Query: expression}).Mentions()
	var walk func(search.Node) []string
	walk = func(n search.Node) (words []string) {
		switch n := n.(type) {
		case search.And:
			for _, part := range n {
				words = append(words, walk(part)...)
			}
		case search.Or:
			for _, part := range n {
				more := walk(part)
				if more == nil {
					return nil
				}
				words = append(words, more...)
			}
		case *search.Term:
			return lackingInTerm(n, mentions[slices.Index(terms, n)], v)
		}
		return words
	}
	return slices.Compact(slices.Sorted(slices.Values(walk(root))))
}

func lackingInTerm(t *search.Term, m filter.Mention, v *filter.Vocabulary) (words []string) {
	kind := map[string]string{"action": "action", "category": "category", "sourceType": "source type", "targetType": "target type", "entity": "type"}[m.Name]
	if _, open := placeholderOf(t); kind == "" || open || m.Prefix {
		return nil
	}
	values := []string{t.Value}
	if !t.Quoted && m.Name != "entity" {
		values = strings.Split(t.Value, ",")
	}
	for _, value := range values {
		// A search warns of each word that neither the catalogue nor auditsink's own events have.
		selection, err := (&filter.Filter{Query: m.Name + ":" + search.Quote(value)}).Resolve(v)
		if err != nil || len(selection.Warnings) == 0 {
			return nil
		}
		if m.Name == "entity" {
			value = m.Key
		}
		words = append(words, kind+" "+value)
	}
	return words
}

// Obstacle says why the report does not apply to a catalogue, or returns "" if it does.
func (d *Definition) Obstacle(v *filter.Vocabulary) string {
	var words []string
	for _, s := range d.Sections {
		if s.From != fromEvents {
			continue
		}
		more := lacking(s.Query, v)
		if more == nil {
			return ""
		}
		words = append(words, more...)
	}
	return obstacle(words)
}

func obstacle(words []string) string {
	if len(words) == 0 {
		return ""
	}
	return "the catalogue has no " + strings.Join(slices.Compact(slices.Sorted(slices.Values(words))), ", no ")
}
