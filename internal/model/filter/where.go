package filter

import (
	"strconv"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/model/words"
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

// allOf matches what all of its terms match. It is never empty.
type allOf []term

func (t allOf) sql(w *Where) string {
	parts := make([]string, len(t))
	for i, part := range t {
		parts[i] = "(" + part.sql(w) + ")"
	}
	return strings.Join(parts, " AND ")
}

// not matches every event that its term does not, and so also one for which the term's SQL is null.
type not struct{ term }

func (t not) sql(w *Where) string { return "(" + t.term.sql(w) + ") IS NOT TRUE" }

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
	return "origin <> " + w.Arg(schemas.OriginUnverified) + " AND " + oneOf{lowerService, t}.sql(w)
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

type isVoided struct{}

func (isVoided) sql(*Where) string { return "voided" }

// hasWord matches a word or a phrase. A hold stores text and prefix, from which the word was made.
type hasWord struct {
	text   string
	prefix bool
	word   words.Term
}

func (t hasWord) sql(w *Where) string { return t.word.SQL(w.Arg) }

// operand is one of columns, or else the value under a key of one of mapColumns.
type operand struct{ column, key string }

// mapColumns are in the order of event.Prefixes.
var mapColumns = []string{"source_meta", "target_meta", "detail"}

func (o operand) sql(w *Where) string {
	if o.key == "" {
		return o.column
	}
	return "(" + o.column + " ->> " + w.Arg(o.key) + "::text)"
}

// hasPrefix with an empty prefix matches any value that is not null.
type hasPrefix struct {
	operand
	prefix string
}

func (t hasPrefix) sql(w *Where) string {
	if t.prefix == "" {
		return t.operand.sql(w) + " IS NOT NULL"
	}
	return "starts_with(" + t.operand.sql(w) + ", " + w.Arg(t.prefix) + ")"
}

// A value is a number if it has this form and length. Both Go and Postgres read every such text
// exactly, and none is too large for the type numeric.
const (
	numberPattern  = `^[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]{1,3})?$`
	maxNumberBytes = 100
)

// compares matches a value that is a number, and stands to another as the operator says.
type compares struct {
	operand
	operator, number string
}

func (t compares) sql(w *Where) string {
	value := t.operand.sql(w)
	// Only CASE keeps Postgres from trying the cast first.
	return "CASE WHEN octet_length(" + value + ") <= " + strconv.Itoa(maxNumberBytes) + " AND " + value + " ~ '" + numberPattern + "' THEN " +
		value + "::numeric " + t.operator + " " + w.Arg(t.number) + "::text::numeric END"
}
