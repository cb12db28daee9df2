package filter

import (
	"strconv"
	"strings"
	"time"

	"github.com/auditsink/auditsink/schemas"
)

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

// term is a node of a selection's condition. Its values are as they are stored.
type term interface{ sql(*Where) string }

// anyOf matches what one of its terms matches. It is never empty.
type anyOf []term

func (t anyOf) sql(w *Where) string {
	parts := make([]string, len(t))
	for i, part := range t {
		parts[i] = part.sql(w)
	}
	return strings.Join(parts, " OR ")
}

type timeBound struct {
	operator string
	at       time.Time
}

func (t timeBound) sql(w *Where) string { return "event_time " + t.operator + " " + w.Arg(t.at) }

// oneOf compares a column with a list that is never empty.
type oneOf struct {
	column string
	values []string
}

func (t oneOf) sql(w *Where) string {
	if len(t.values) == 1 { // unlike ANY, this lets an index give the rows in order
		return t.column + " = " + w.Arg(t.values[0])
	}
	return t.column + " = ANY (" + w.Arg(t.values) + ")"
}

// isParty matches the source or the target.
type isParty struct {
	party string
	types []string
	id    string
}

func (t isParty) sql(w *Where) string {
	return oneOf{t.party + "_type", t.types}.sql(w) + " AND " + t.party + "_id = " + w.Arg(t.id)
}

// isListedService matches a service that the producers file lists, by its name in lower case.
// Ingestion stores the listed name in place of the producer's spelling.
type isListedService []string

func (t isListedService) sql(w *Where) string {
	return "origin <> " + w.Arg(schemas.OriginUnverified) + " AND " + oneOf{"lower(service)", t}.sql(w)
}

// hasAttribute and hasDetail must use the same operators as the indexes on those columns,
// or Postgres cannot use the indexes.
type (
	hasAttribute struct{ key, value string }
	hasDetail    struct{ key, value string }
)

func (t hasAttribute) sql(w *Where) string {
	equals := " ->> " + w.Arg(t.key) + "::text = " + w.Arg(t.value)
	return "source_meta" + equals + " OR target_meta" + equals
}

func (t hasDetail) sql(w *Where) string {
	return "detail @> " + w.Arg(string(schemas.Attributes{{Key: t.key, Value: t.value}}.AppendJSON(nil))) + "::jsonb"
}
