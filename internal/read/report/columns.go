package report

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/schemas"
)

const (
	timeColumn     = "eventTime"
	sentenceColumn = "sentence"
	idColumn       = "eventId"
	approvalColumn = "approval"
)

// ownColumns are those that making.cell works out. The others are an export's.
var ownColumns = []string{timeColumn, sentenceColumn, approvalColumn, "source", "target", "values"}

func (d *Definition) exportColumns() []string {
	names := []string{idColumn}
	for _, s := range d.Sections {
		names = slices.Concat(names, s.Columns, s.Charts, s.GroupBy)
	}
	return slices.DeleteFunc(distinct(names), func(name string) bool { return slices.Contains(ownColumns, name) })
}

func (m *making) row(it item, names []string) []string {
	cells := make([]string, len(names))
	for i, name := range names {
		cells[i] = m.cell(it, name)
	}
	return cells
}

func (m *making) cell(it item, name string) string {
	switch name {
	case timeColumn:
		return m.time(it.EventTime)
	case sentenceColumn:
		if m.Handout != nil && it.Origin == schemas.OriginAuditsink {
			return "somebody looked you up in this log"
		}
		sentence := m.snapshot.Sentence(it.Event)
		// That of a failure has the action as it is stored.
		if m.Handout != nil {
			sentence = strings.Replace(sentence, ": "+it.Action+" by ", ": "+inWords(it.Action)+" by ", 1)
		}
		if it.Voided {
			sentence += " (marked as logged in error)"
		}
		return sentence
	case approvalColumn:
		return it.approval
	case "source":
		return party(it.Source.Type, it.Source.ID)
	case "target":
		return party(it.Target.Type, it.Target.ID)
	case "values":
		return values(it.Event)
	}
	text := m.columns[name](query.Event{AuditEventV1: &it.AuditEventV1})
	if m.Handout != nil && name == "action" {
		return inWords(text)
	}
	return text
}

// time is exact for programs, and to the second for people.
func (m *making) time(t time.Time) string {
	if m.Format == "csv" {
		return t.UTC().Format(time.RFC3339Nano)
	}
	return t.UTC().Format(time.DateTime)
}

// The words in place of a value that cannot be shown. The first two are those of a sentence.
const (
	redacted  = "[redacted]"
	encrypted = "[encrypted]"
	withheld  = "[withheld]"
)

// markUnreadable keeps an erased value from looking like one that never was there.
func markUnreadable(e *event.Event) {
	for f := range e.Fields {
		switch {
		case f.Value == "" && slices.Contains(e.Redacted, f.Path()):
			set(e, f, redacted)
		case protect.Encrypted(f.Value):
			set(e, f, encrypted)
		}
	}
}

func set(e *event.Event, f event.Field, value string) {
	f.Value, f.Null = value, false
	e.Set(f)
}

// values lists all that an event holds beyond its sentence, one value on a line.
func values(e *event.Event) string {
	var lines []string
	add := func(name, value string) {
		if value != "" {
			lines = append(lines, name+": "+value)
		}
	}
	for f := range e.Fields {
		name := heading(f.Key)
		if side := slices.Index(event.Prefixes[:2], f.Prefix); side >= 0 && e.Source.Type != you || side == 1 {
			name += " (" + inWords([]string{e.Source.Type, e.Target.Type}[side]) + ")"
		}
		add(name, f.Value)
	}
	add("Outcome", inWords(e.Outcome))
	add("Result code", e.ResultCode)
	add("Recorded by", e.Service)
	add("Its reference there", e.OriginalEventID)
	add("Trace", strings.TrimSpace(e.TraceID+" "+e.SpanID))
	return strings.Join(lines, "\n")
}

func inWords(name string) string { return strings.ToLower(strings.ReplaceAll(name, "_", " ")) }

func party(kind, id string) string {
	if id == "" {
		return inWords(kind)
	}
	return inWords(kind) + " " + id
}

var (
	wordStart = regexp.MustCompile(`([a-z])([A-Z])`)
	headings  = map[string]string{
		timeColumn: "Time (UTC)", sentenceColumn: "What happened", idColumn: "Event", "source": "Who", "values": "What is recorded",
		"IP_ADDRESS": "IP address",
	}
)

// heading makes words of a column's name, or of a key.
func heading(name string) string {
	name = strings.TrimPrefix(strings.TrimPrefix(name, "detail."), "attribute.")
	words := []rune(inWords(strings.ReplaceAll(wordStart.ReplaceAllString(name, "$1 $2"), ".", " ")))
	first := min(1, len(words))
	return cmp.Or(headings[name], strings.ToUpper(string(words[:first]))+string(words[first:]))
}
