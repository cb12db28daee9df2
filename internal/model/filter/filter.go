// Package filter turns the flags and parameters that select events into an SQL condition.
// Every command that selects events, and the API, shares them.
//
// A Filter is what somebody typed. Resolve reads it in an installation's Vocabulary, as
// ingestion reads a command, and gives a Selection, which has the condition.
package filter

import (
	"net/url"
	"slices"
	"strconv"
	"time"
)

// Filter selects the events that match every part that is given. A part that
// is repeated matches any of its values.
//
// The flags are never split by the command line's parser: a comma is part of an id, and
// Resolve splits the lists of names.
type Filter struct {
	Query string `placeholder:"EXPRESSION" help:"Matching this search: words, \"phrases\", field:value, -field:value, OR, (...), prefix* and detail.KEY>NUMBER."`
	Range
	Event      []string `sep:"none" placeholder:"ID" help:"The event with this id, or with this id from its producer."`
	SourceType []string `sep:"none" placeholder:"TYPE,..." help:"By these types of actor."`
	SourceID   []string `sep:"none" placeholder:"ID" help:"By this actor."`
	Action     []string `sep:"none" placeholder:"ACTION,..." help:"With these actions."`
	TargetType []string `sep:"none" placeholder:"TYPE,..." help:"On these types of entity."`
	TargetID   []string `sep:"none" placeholder:"ID" help:"On this entity."`
	Service    []string `sep:"none" help:"Reported by this service."`
	Category   []string `sep:"none" placeholder:"CATEGORY,..." help:"In these categories."`
	Severity   []string `sep:"none" placeholder:"SEVERITY,..." help:"Of these severities."`
	Outcome    []string `sep:"none" placeholder:"OUTCOME,..." help:"With these outcomes."`
	TraceID    []string `sep:"none" placeholder:"ID" help:"In this trace."`
	Entity     []string `sep:"none" aliases:"person" placeholder:"TYPE/ID" help:"About this person or entity: as the source, as the target, or by the attribute TYPE_ID."`
	Attribute  []string `sep:"none" placeholder:"KEY=VALUE" help:"With this meta attribute, on the source or the target."`
	Detail     []string `sep:"none" placeholder:"KEY=VALUE" help:"With this value in detail."`
	Voided     *bool    `negatable:"" help:"Only events that were voided, or none of them. Both kinds if unset."`

	// now is what the relative times of Query count back from. If it is zero, that is the present.
	now Time
}

// Error names an invalid part of a filter.
type Error struct {
	Name, Problem string
	// Position is that of the fault in a search expression, in characters from 1. Problem has it too.
	Position int
}

func (e *Error) Error() string { return e.Name + ": " + e.Problem }

// Lists returns the parts that may be repeated, under their names in the API.
func (f *Filter) Lists() map[string]*[]string {
	return map[string]*[]string{
		"eventId": &f.Event, "sourceType": &f.SourceType, "sourceId": &f.SourceID, "action": &f.Action,
		"targetType": &f.TargetType, "targetId": &f.TargetID, "service": &f.Service, "category": &f.Category,
		"severity": &f.Severity, "outcome": &f.Outcome, "traceId": &f.TraceID,
		"entity": &f.Entity, "attribute": &f.Attribute, "detail": &f.Detail,
	}
}

// Values returns the filter as parameters of the API. The order of repeated values and the
// zone of a time make no difference to the result.
func (f *Filter) Values() url.Values {
	values := url.Values{}
	for name, list := range f.Lists() {
		if len(*list) > 0 {
			values[name] = slices.Sorted(slices.Values(*list))
		}
	}
	for name, t := range f.Bounds() {
		if !t.IsZero() {
			values.Set(name, t.UTC().Format(time.RFC3339Nano))
		}
	}
	if f.Query != "" {
		values.Set(queryName, f.Query)
	}
	if f.Voided != nil {
		values.Set("voided", strconv.FormatBool(*f.Voided))
	}
	return values
}

// Empty reports whether no part is given.
func (f *Filter) Empty() bool { return len(f.Values()) == 0 }

// NeedsVocabulary reports whether the filter has a part whose meaning depends on the vocabulary.
func (f *Filter) NeedsVocabulary() bool {
	return f.Query != "" || len(slices.Concat(f.Event, f.SourceType, f.Action, f.TargetType, f.Category, f.Entity, f.Attribute)) > 0
}

// Check returns an *Error if the filter is invalid in any vocabulary. Only Resolve can tell
// a misspelt field of Query from an attribute key.
func (f *Filter) Check() error {
	_, err := f.Resolve(&Vocabulary{anyKey: true})
	return err
}

// Where returns the condition of a filter that the program made itself, and that so has no
// alias. A filter that somebody typed needs Resolve.
func (f *Filter) Where() (*Where, error) {
	s, err := f.Resolve(new(Vocabulary))
	if err != nil {
		return nil, err
	}
	return s.Where(), nil
}
