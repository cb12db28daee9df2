package redact

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

// finding is what a request makes of a dead letter. The zero value leaves it alone.
// docs/personal-data.md lists the rules.
type finding struct {
	erase bool
	// doubt says why the letter may hold what the request is about. It quotes no value.
	doubt string
}

func doubt(format string, args ...any) finding { return finding{doubt: fmt.Sprintf(format, args...)} }

// judgeLetter decides on a dead letter. selected has those of its commands that the filter matches.
func (p *Plan) judgeLetter(letter *event.DeadLetter, c *content, selected map[*event.Event]bool) finding {
	if letter.EventID != nil {
		if _, became := p.removals.events[*letter.EventID]; became {
			return finding{erase: true}
		}
	}
	if len(c.commands) == 0 {
		if what := p.searchBytes(c); what != "" && c.needsRegistry {
			return doubt("it cannot be decoded without the schema registry, and holds %s", what)
		} else if what != "" {
			return doubt("it cannot be decoded, and holds %s", what)
		}
		return finding{}
	}
	if p.holdsCorrection(c) {
		return finding{erase: true}
	}
	erased, doubts := 0, ""
	for _, e := range c.commands {
		f := p.judgeCommand(e, c, selected[e])
		if doubts = cmp.Or(doubts, f.doubt); f.erase {
			erased++
		}
	}
	switch {
	case erased == len(c.commands):
		return finding{erase: true}
	case erased > 0:
		return doubt("it holds %d commands, and only %d of them match", len(c.commands), erased)
	case doubts != "":
		return finding{doubt: doubts}
	}
	if what := p.searchBytes(c); what != "" {
		return doubt("its key or a header holds %s", what)
	}
	return finding{}
}

func (p *Plan) judgeCommand(e *event.Event, c *content, selected bool) finding {
	r := p.request
	if event.CheckOwn(&e.AuditEventV1) == nil {
		// A refused own event is treated as a stored one is.
		paths, _ := p.readerTextOf(e, nil)
		return finding{erase: len(paths) > 0}
	}
	// wanted says that the command has something which the request would take from an event.
	wanted := len(r.Fields) == 0
	for f := range e.Fields {
		wanted = wanted || r.selects(f.Path()) && !f.Null && (r.Correction == "" || f.Value != r.Correction)
	}
	known, sameID := p.removals.events[e.ID]
	if wanted && (selected || sameID && known == partiesOf(e)) {
		return finding{erase: true}
	}
	byValue := p.judgeValues(e, c.foreign)
	if byValue != (finding{}) || !wanted {
		return byValue
	}
	if sameID && len(r.persons) == 0 {
		return doubt("it has the id of event %s, but another source or target", e.ID)
	}
	for _, who := range r.persons {
		switch path, named := who.findIn(e, &r.vocabulary); {
		case path != "" && !named:
			return doubt("it has the id only in %.100s", path)
		case named && (r.onlyNamesPersons() || c.foreign || !r.canCompare(e)):
			return doubt("it has the id in %s, but is too faulty to compare with the whole filter", path)
		}
	}
	return finding{}
}

// judgeValues looks in a command for the values that the request removes from events.
func (p *Plan) judgeValues(e *event.Event, foreign bool) (found finding) {
	if p.request.wholePerson() {
		return found // values such as a browser's name are in other people's dead letters too
	}
	var all []byte
	for f := range e.Fields {
		all = append(append(all, f.Value...), '\n')
	}
	own, byField, text := partiesOf(e), len(p.request.Fields) > 0, string(all)
	// copies are the fields that have nothing but a removed value, under the name that it had.
	copies := map[event.Field]bool{}
	for value, removals := range p.removals.values {
		if len(value) < shortestValueBytes || !strings.Contains(text, value) {
			continue
		}
		long := len(value) >= distinctiveBytes
		for f := range e.Fields {
			exact := f.Value == value
			if !exact && (!long || !strings.Contains(f.Value, value)) {
				continue
			}
			for from := range removals {
				sameSource := from.source == own.source && own.source[1] != ""
				// A document that is no command has no target, but may have its id.
				sameTarget := from.target == own.target && own.target[1] != "" || foreign && containsID(all, from.target[1])
				sameField := exact && f.Path() == from.path && !foreign
				switch {
				case sameField && sameTarget && (long && byField || sameSource && (long || byField)):
					return finding{erase: true}
				case sameTarget, long && (byField || sameSource):
					found = doubt("it has a removed value in %.100s, but may be about somebody else", f.Path())
				}
				if exact && long && lastName(f.Key) == lastName(from.path) {
					copies[f] = true
				}
			}
		}
	}
	// Nobody else loses anything with a document that has only such copies.
	if foreign && byField && len(copies) > 0 && len(copies) == len(e.Detail) {
		return finding{erase: true}
	}
	return found
}

// holdsCorrection reports whether the letter is a refused order that would have given a new
// value to a field which the request takes.
func (p *Plan) holdsCorrection(c *content) bool {
	var request event.Request
	var order event.Order
	if json.Unmarshal(c.record.Value, &request) != nil || request.Redaction == nil || json.Unmarshal([]byte(request.Redaction.Order), &order) != nil {
		return false
	}
	_, matched := p.removals.events[order.Event]
	for path, correction := range order.Fields {
		if matched && correction != nil && p.request.selects(path) && correction.Value != p.request.Correction {
			return true
		}
	}
	return false
}

// searchBytes searches the parts of a letter that were not decoded, and says what it found.
func (p *Plan) searchBytes(c *content) string {
	r, parts := p.request, [][]byte{c.record.Key}
	for _, h := range c.record.Headers {
		parts = append(parts, []byte(h.Key), h.Value)
	}
	if len(c.commands) == 0 {
		parts = append(parts, c.record.Value)
	}
	text := bytes.Join(parts, []byte{'\n'})
	hasPerson := slices.ContainsFunc(r.persons, func(who person) bool {
		// A record's key often repeats the id of its source or target, which was judged already.
		return containsID(text, who.id) && !slices.ContainsFunc(c.commands, func(e *event.Event) bool { return e.Source.ID == who.id || e.Target.ID == who.id })
	})
	if r.wholePerson() {
		if hasPerson {
			return "the id"
		}
		return ""
	}
	hasEvent := slices.ContainsFunc(r.Filter.Event, func(id string) bool { return containsID(text, id) })
	for value, removals := range p.removals.values {
		if len(value) < shortestValueBytes || !containsValue(text, value) {
			continue
		}
		if len(value) >= distinctiveBytes && len(r.Fields) > 0 || hasPerson || hasEvent ||
			slices.ContainsFunc(slices.Collect(maps.Keys(removals)), func(from removal) bool { return containsID(text, from.target[1]) }) {
			return "a removed value"
		}
	}
	if len(c.commands) == 0 && (hasPerson || hasEvent) {
		return "the id"
	}
	return ""
}

// containsValue reports whether content contains the value, either as it is or escaped as in a
// JSON string.
func containsValue(content []byte, value string) bool {
	if bytes.Contains(content, []byte(value)) {
		return true
	}
	quoted := schemas.Attributes{{Key: value, Null: true}}.AppendJSON(nil)
	return bytes.Contains(content, quoted[len(`{"`):len(quoted)-len(`":null}`)])
}
