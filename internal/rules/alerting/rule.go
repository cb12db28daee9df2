// Package alerting reads alert rules, and evaluates them. docs/alerts.md describes the file format.
//
// The engine has no SQL and no clock. Its alerts depend only on the batches, in the order in which they
// were stored, and on the ticks between them. It keeps nothing in memory from one call to the next, so
// it makes no difference how the batches are cut into steps, or which process takes a step.
package alerting

import (
	"slices"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
)

// The kinds of rule.
const (
	Match    = "match"
	Count    = "count"
	Distinct = "distinct"
	Sequence = "sequence"
	Silence  = "silence"
)

// Rule is one rule as it was loaded. It never changes, and is safe for concurrent use.
type Rule struct {
	Name, Kind, Severity, Title string
	// When is the condition. Then is that of a sequence's second event, and otherwise nil.
	When, Then *filter.Selection
	// By is the key, and Distinct is the value whose different occurrences are counted.
	By, Distinct []Field
	Count        int
	// Within is the window, or the length of a silence. It is 0 for a match.
	Within time.Duration
	// Digest identifies all of the above.
	Digest string

	// logic is like Digest, but leaves out the severity and the title. Only a change to it resets the rule's state.
	logic string
}

// Set is the rules that are in force together.
type Set struct {
	// Rules are in the order of their names.
	Rules  []*Rule
	Digest string
	// Warnings name the built-in rules that were left out, and say why.
	Warnings []string
}

// Rule returns the rule of that name, or nil.
func (s *Set) Rule(name string) *Rule {
	if i := slices.IndexFunc(s.Rules, func(r *Rule) bool { return r.Name == name }); i >= 0 {
		return s.Rules[i]
	}
	return nil
}

// AddTo narrows a condition on audit.events to the events that some rule may look at, and returns it.
func (s *Set) AddTo(w *filter.Where) *filter.Where {
	either := []string{"false"}
	for _, r := range s.Rules {
		for _, condition := range []*filter.Selection{r.When, r.Then} {
			if condition != nil {
				one := condition.AddTo(&filter.Where{Args: w.Args})
				either, w.Args = append(either, "("+one.SQL()+")"), one.Args
			}
		}
	}
	w.And(strings.Join(either, " OR "))
	w.And("action <> " + w.Arg(alert.FiredAction))
	return w
}

// Field is a part of a rule's key.
type Field struct {
	// Name is the field as it was meant, such as sourceId, IP_ADDRESS or detail.amount.
	Name string
	// Of returns an event's value, or "" if it has none that can be compared: a value that is missing,
	// erased or encrypted is equal to no other.
	Of func(*event.Event) string
}

func namesOf(fields []Field) (names []string) {
	for _, f := range fields {
		names = append(names, f.Name)
	}
	return names
}

// KeyOf returns the values of an event's key as one text, and reports whether the rule would look at the
// event. The values may have to be erased, so the text must not be stored.
func (r *Rule) KeyOf(e *event.Event) (key string, ok bool) {
	var text strings.Builder
	ok = (r.When.Matches(e) || r.Then != nil && r.Then.Matches(e)) && writeValues(&text, r.By, e)
	return text.String(), ok
}
