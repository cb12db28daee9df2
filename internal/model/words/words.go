// Package words says what a word or a phrase of a search matches, in Go and in SQL, and under which
// keys an index finds it.
//
// A term matches a value that contains its text, in any letter case and with accents composed or
// not, unless a letter or digit continues the text at one of its ends. Go and Postgres run the same
// regular expression. It spells out every case and class, so no locale has a say.
package words

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

// MaxLength is the most characters that a term may have.
const MaxLength = 256

// Term is a word or a phrase.
type Term struct {
	pattern *regexp.Regexp
	// like is a pattern for LIKE that the JSON of every matching event meets, with ASCII in lower case.
	like string
	// id is set if the text is a UUID. An event's own id is found only whole, or a number such as
	// 4000 would find one event in 4,096 by a part of its id.
	id    uuid.NullUUID
	needs Needs
}

// New returns the term for a text. White space in it matches any white space. With prefix, the
// text's last word may go on. An error reads as what is wrong with the text.
func New(text string, prefix bool) (Term, error) {
	fields := strings.Fields(text)
	switch {
	case len(fields) == 0:
		return Term{}, errors.New("a word or phrase must not be empty")
	case !utf8.ValidString(text) || strings.ContainsRune(text, 0):
		return Term{}, errors.New(`a word must be text; a byte that is not text is stored as \xNN`)
	case utf8.RuneCountInString(text) > MaxLength:
		return Term{}, fmt.Errorf("a word or phrase may have at most %d characters", MaxLength)
	}
	expression, like := patterns(fields, prefix)
	pattern, err := regexp.Compile(expression)
	text = strings.Join(fields, " ")
	t := Term{pattern: pattern, like: like, needs: needsOf(text, prefix)}
	if id, invalid := uuid.Parse(text); invalid == nil && strings.EqualFold(text, id.String()) {
		t.id, t.needs.Events = uuid.NullUUID{UUID: id, Valid: true}, []uuid.UUID{id}
	}
	return t, err
}

// The prefixes of an encrypted value, and of a producer's text that looks like one.
const (
	ciphertextPrefix = "enc:v1:"
	lookAlikePrefix  = ciphertextPrefix + "plain:"
)

func isCiphertext(value string) bool {
	return strings.HasPrefix(value, ciphertextPrefix) && !strings.HasPrefix(value, lookAlikePrefix)
}

// quotesReader reports whether an own event may quote a search under a key of its detail. Those values
// are not searched: each search would find its own record, and so an erased value that was searched for.
func quotesReader(key string) bool { return slices.Contains(event.ReaderText, "detail."+key) }

// TextColumns and ObjectColumns are the SQL for what is searched in a row of audit.events: texts, and
// jsonb objects of which only the values are.
var (
	TextColumns   = []string{"message", "source_id", "target_id", "trace_id", "span_id", "original_event_id"}
	ObjectColumns = []string{"source_meta", "target_meta", "CASE origin WHEN '" + schemas.OriginAuditsink + "' THEN detail - '" +
		strings.ReplaceAll(strings.Join(event.ReaderText, "' - '"), "detail.", "") + "' ELSE detail END"}
)

// Matches reports whether the event has the term in its message, in one of its ids, or in a value of
// its detail or attributes.
func (t Term) Matches(e *event.Event) bool {
	in := func(value string) bool { return value != "" && !isCiphertext(value) && t.pattern.MatchString(value) }
	inAttribute := func(a schemas.Attribute) bool { return !a.Null && in(a.Value) }
	return t.id.Valid && (t.id.UUID == e.ID || t.id.UUID.String() == e.EventID) ||
		slices.ContainsFunc([]string{e.Message, e.Source.ID, e.Target.ID, e.TraceID, e.SpanID, e.OriginalEventID}, in) ||
		slices.ContainsFunc(e.Source.Meta, inAttribute) || slices.ContainsFunc(e.Target.Meta, inAttribute) ||
		slices.ContainsFunc(e.Detail, func(a schemas.Attribute) bool {
			return (e.Origin != schemas.OriginAuditsink || !quotesReader(a.Key)) && inAttribute(a)
		})
}

// SQL returns Matches as a condition on a row of audit.events, in parentheses. It is never null. arg
// adds an argument, which is always a string, and returns its placeholder.
func (t Term) SQL(arg func(any) string) string {
	columns := strings.Join(slices.Concat(TextColumns, ObjectColumns), ", ")
	quoted, _ := json.Marshal(t.pattern.String()) // a string always encodes
	// Without the flag, a negated class would not match a line feed.
	path := `strict $.** ? (@ like_regex ` + string(quoted) + ` flag "s" && (!(@ starts with "` + ciphertextPrefix + `") || @ starts with "` + lookAlikePrefix + `"))`
	sql := `jsonb_path_exists(jsonb_build_array(` + columns + `), ` + arg(path) + `::jsonpath)`
	if t.like != "%" {
		// LIKE rules out most rows at a fraction of the cost. Under "C", lower changes only ASCII.
		sql = `CASE WHEN lower(concat(` + columns + `) COLLATE "C") LIKE ` + arg(t.like) + ` THEN ` + sql + ` ELSE false END`
	}
	if t.id.Valid {
		sql = `event_id = ` + arg(t.id.UUID.String()) + `::uuid OR ` + sql
	}
	return "(" + sql + ")"
}

// Needs returns what an index must have of a matching event.
func (t Term) Needs() Needs { return t.needs }
