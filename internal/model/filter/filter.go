// Package filter turns the flags that select events into an SQL condition. Every command
// that selects events shares them.
package filter

import (
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/schemas"
)

// Range bounds event times. A zero time is no bound.
type Range struct {
	From Time `placeholder:"TIME" help:"Event times from this one on: RFC 3339, or a date in UTC."`
	To   Time `placeholder:"TIME" help:"Event times before this one."`
}

// Time is a time that can be given as a flag or a parameter.
type Time struct{ time.Time }

// UnmarshalText reads RFC 3339, or a date, which stands for its start in UTC.
func (t *Time) UnmarshalText(text []byte) (err error) {
	for _, layout := range []string{time.RFC3339Nano, "2006-01-02T15:04Z07:00", time.DateOnly} {
		if t.Time, err = time.Parse(layout, string(text)); err == nil {
			return nil
		}
	}
	return errors.New("expected a time such as 2026-01-31T09:30:00Z, or a date such as 2026-01-31")
}

// Check refuses an empty range.
func (r Range) Check() error {
	if !r.From.IsZero() && !r.To.IsZero() && !r.From.Before(r.To.Time) {
		return &Error{"to", "must be later than from"}
	}
	return nil
}

// Filter selects the events that match every part that is given. A part that
// is repeated matches any of its values.
type Filter struct {
	Range
	Event      []string `sep:"none" placeholder:"ID" help:"The event with this id."`
	SourceType []string `sep:"none" placeholder:"TYPE" help:"By this type of actor."`
	SourceID   []string `sep:"none" placeholder:"ID" help:"By this actor."`
	Action     []string `sep:"none" help:"With this action."`
	TargetType []string `sep:"none" placeholder:"TYPE" help:"On this type of entity."`
	TargetID   []string `sep:"none" placeholder:"ID" help:"On this entity."`
	Service    []string `sep:"none" help:"Reported by this service."`
	Category   []string `sep:"none" help:"In this category."`
	Severity   []string `sep:"none" help:"Of this severity."`
	Outcome    []string `sep:"none" help:"With this outcome."`
	TraceID    []string `sep:"none" placeholder:"ID" help:"In this trace."`
	Entity     []string `sep:"none" aliases:"person" placeholder:"TYPE/ID" help:"About this person or entity: as the source, as the target, or by the attribute TYPE_ID."`
	Attribute  []string `sep:"none" placeholder:"KEY=VALUE" help:"With this meta attribute, on the source or the target."`
	Detail     []string `sep:"none" placeholder:"KEY=VALUE" help:"With this value in detail."`

	// AttributeKeys, unless empty, limits the attribute keys that Entity is searched under.
	AttributeKeys []string `kong:"-"`
}

// Error names an invalid part of a filter.
type Error struct{ Name, Problem string }

func (e *Error) Error() string { return e.Name + ": " + e.Problem }

// Where is an SQL condition on audit.events. Users' values go into Args, and never into
// the SQL text.
type Where struct {
	terms []string
	Args  []any
}

// Arg adds an argument, and returns its placeholder.
func (w *Where) Arg(value any) string {
	w.Args = append(w.Args, value)
	return "$" + strconv.Itoa(len(w.Args))
}

// And adds a term.
func (w *Where) And(term string) { w.terms = append(w.terms, "("+term+")") }

// Empty reports whether the condition lets every event through.
func (w *Where) Empty() bool { return len(w.terms) == 0 }

// SQL returns the condition.
func (w *Where) SQL() string {
	if w.Empty() {
		return "true"
	}
	return strings.Join(w.terms, " AND ")
}

// Where returns the filter's condition, or an *Error.
func (f *Filter) Where() (*Where, error) {
	w := new(Where)
	if err := f.Check(); err != nil {
		return nil, err
	}
	if !f.From.IsZero() {
		w.And("event_time >= " + w.Arg(f.From.Time))
	}
	if !f.To.IsZero() {
		w.And("event_time < " + w.Arg(f.To.Time))
	}
	if err := w.events(f.Event); err != nil {
		return nil, err
	}
	for _, part := range []struct {
		name, column string
		values       []string
		normalise    func(string) string
	}{
		{"sourceType", "source_type", f.SourceType, upper}, {"sourceId", "source_id", f.SourceID, nil},
		{"action", "action", f.Action, upper},
		{"targetType", "target_type", f.TargetType, upper}, {"targetId", "target_id", f.TargetID, nil},
		{"service", "service", f.Service, nil}, {"category", "category", f.Category, nil},
		{"severity", "severity", f.Severity, strings.ToLower}, {"outcome", "outcome", f.Outcome, upper},
		{"traceId", "trace_id", f.TraceID, nil},
	} {
		if err := w.oneOf(part.name, part.column, part.values, part.normalise); err != nil {
			return nil, err
		}
	}
	if err := w.entities(f.Entity, f.AttributeKeys); err != nil {
		return nil, err
	}
	if err := w.pairs("attribute", f.Attribute, upper, w.hasAttribute); err != nil {
		return nil, err
	}
	return w, w.pairs("detail", f.Detail, nil, w.hasDetail)
}

// upper normalises a name to the catalogue's spelling.
func upper(name string) string { return strings.ToUpper(strings.TrimSpace(name)) }

func checkText(name, value string) error {
	if value == "" || !utf8.ValidString(value) || strings.ContainsRune(value, 0) {
		return &Error{name, `must be text that is not empty; a byte that is not text is stored as \xNN`}
	}
	return nil
}

func (w *Where) events(texts []string) error {
	if len(texts) == 0 {
		return nil
	}
	ids := make([]uuid.UUID, len(texts))
	for i, text := range texts {
		var err error
		if ids[i], err = uuid.Parse(text); err != nil {
			return &Error{"event", "must be a UUID"}
		}
	}
	// The index on audit.events starts with the time, so the time is looked up first.
	w.And("(event_time, event_id) IN (SELECT event_time, event_id FROM audit.event_ids WHERE event_id = ANY (" + w.Arg(ids) + "))")
	return nil
}

func (w *Where) oneOf(name, column string, values []string, normalise func(string) string) error {
	values = slices.Clone(values)
	for i, value := range values {
		if err := checkText(name, value); err != nil {
			return err
		}
		if normalise != nil {
			values[i] = normalise(value)
		}
	}
	switch len(values) {
	case 0:
	case 1: // unlike ANY, this lets an index give the rows in order
		w.And(column + " = " + w.Arg(values[0]))
	default:
		w.And(column + " = ANY (" + w.Arg(values) + ")")
	}
	return nil
}

// hasAttribute and hasDetail must use the same operators as the indexes on those columns,
// or Postgres cannot use the indexes.
func (w *Where) hasAttribute(key, value string) string {
	equals := " ->> " + w.Arg(key) + "::text = " + w.Arg(value)
	return "source_meta" + equals + " OR target_meta" + equals
}

func (w *Where) hasDetail(key, value string) string {
	return "detail @> " + w.Arg(string(schemas.Attributes{{Key: key, Value: value}}.AppendJSON(nil))) + "::jsonb"
}

// pairs adds a term for each key of the KEY=VALUE pairs. The term matches any of the
// values given for that key.
func (w *Where) pairs(name string, pairs []string, normalise func(string) string, has func(key, value string) string) error {
	byKey := map[string][]string{}
	for _, pair := range pairs {
		if err := checkText(name, pair); err != nil {
			return err
		}
		key, value, found := strings.Cut(pair, "=")
		if !found || key == "" {
			return &Error{name, "must have the form KEY=VALUE"}
		}
		if normalise != nil {
			key = normalise(key)
		}
		byKey[key] = append(byKey[key], has(key, value))
	}
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		w.And(strings.Join(byKey[key], " OR "))
	}
	return nil
}

func (w *Where) entities(names, keys []string) error {
	var terms []string
	for _, name := range names {
		kind, id, _ := strings.Cut(name, "/")
		if checkText("entity", kind) != nil || checkText("entity", id) != nil {
			return &Error{"entity", "must have the form TYPE/ID, such as CUSTOMER/cust-42"}
		}
		kindArg, idArg := w.Arg(upper(kind)), w.Arg(id)
		for _, party := range []string{"source", "target"} {
			terms = append(terms, party+"_type = "+kindArg+" AND "+party+"_id = "+idArg)
		}
		if key := upper(kind) + "_ID"; len(keys) == 0 || slices.Contains(keys, key) {
			terms = append(terms, w.hasAttribute(key, id))
		}
	}
	if len(terms) > 0 {
		w.And(strings.Join(terms, " OR "))
	}
	return nil
}
