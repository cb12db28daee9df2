package redact

import (
	"bytes"
	"encoding/binary"
	"maps"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/schemas"
)

// A dead letter is erased for containing a removed value only if the value has a minimum
// length, because short ones such as "EUR" occur everywhere. The minimum is lower if the dead
// letter also contains the id of the event, its target or the person.
const (
	minValueBytesAlone  = 8
	minValueBytesWithID = 3
)

// letterMatcher decides which dead letters a request erases. A dead letter may not be
// decodable, so its raw bytes are searched. docs/personal-data.md lists the rules.
type letterMatcher struct {
	request *Request
	events  map[uuid.UUID]bool
	// personIDs are the ids in the request's filter. relatedIDs are those of the matched
	// events and their targets, and values are the values being removed.
	personIDs          []string
	relatedIDs, values map[string]bool
}

func newLetterMatcher(r *Request) *letterMatcher {
	m := &letterMatcher{request: r, events: map[uuid.UUID]bool{}, relatedIDs: map[string]bool{}, values: map[string]bool{}}
	m.personIDs = slices.Concat(r.Filter.SourceID, r.Filter.TargetID)
	for _, entity := range r.Filter.Entity {
		_, id, _ := strings.Cut(entity, "/")
		m.personIDs = append(m.personIDs, id)
	}
	// Only an attribute whose key ends in _ID identifies a person. Another value, such as a
	// currency, also occurs in other people's dead letters.
	for _, pair := range r.Filter.Attribute {
		if key, id, _ := strings.Cut(pair, "="); event.NamesID(strings.ToUpper(strings.TrimSpace(key))) {
			m.personIDs = append(m.personIDs, id)
		}
	}
	return m
}

// wholePerson reports whether the request removes every field of a person's events.
func (m *letterMatcher) wholePerson() bool { return len(m.request.Fields) == 0 && len(m.personIDs) > 0 }

func (m *letterMatcher) add(e *event.Event, removed []string) {
	m.events[e.ID] = true
	m.relatedIDs[e.EventID] = true
	if m.wholePerson() {
		return // values such as a browser's name also occur in other people's dead letters
	}
	m.relatedIDs[e.OriginalEventID], m.relatedIDs[e.Target.ID] = true, true
	for _, value := range removed {
		m.values[value] = true
	}
}

// matches reports whether a dead letter is to be erased. content comes from searchableContent.
func (m *letterMatcher) matches(letter *event.DeadLetter, content []byte) bool {
	containsAnyID := func(ids []string) bool {
		return slices.ContainsFunc(ids, func(id string) bool { return containsID(content, id) })
	}
	switch {
	case letter.EventID != nil && m.events[*letter.EventID]:
		return true
	case m.wholePerson():
		return containsAnyID(m.personIDs) || letter.Reason == schemas.ReasonConflictingID && containsAnyID(slices.Collect(maps.Keys(m.relatedIDs)))
	}
	longest := 0
	for value := range m.values {
		if len(value) > longest && containsValue(content, value) {
			longest = len(value)
		}
	}
	return longest >= minValueBytesAlone && len(m.request.Fields) > 0 ||
		longest >= minValueBytesWithID && (containsAnyID(m.personIDs) || containsAnyID(slices.Collect(maps.Keys(m.relatedIDs))))
}

// containsValue reports whether content contains the value, either as it is or escaped as in a
// JSON string.
func containsValue(content []byte, value string) bool {
	quoted := schemas.Attributes{{Key: value, Null: true}}.AppendJSON(nil)
	return bytes.Contains(content, []byte(value)) || bytes.Contains(content, quoted[len(`{"`):len(quoted)-len(`":null}`)])
}

// containsID reports whether content contains the whole id, either as a length-prefixed Avro
// string or between word boundaries. So cust-4 is not found in cust-42.
func containsID(content []byte, id string) bool {
	if id == "" {
		return false
	}
	length := binary.AppendVarint(nil, int64(len(id)))
	for from := 0; ; from++ {
		at := bytes.Index(content[from:], []byte(id))
		if at < 0 {
			return false
		}
		from += at
		before, after := content[:from], content[from+len(id):]
		if bytes.HasSuffix(before, length) || (len(before) == 0 || !isWordByte(before[len(before)-1])) && (len(after) == 0 || !isWordByte(after[0])) {
			return true
		}
	}
}

func isWordByte(b byte) bool {
	return b == '-' || b == '_' || b >= 0x80 || '0' <= b && b <= '9' || 'a' <= b|0x20 && b|0x20 <= 'z'
}

// searchableContent joins a dead letter's key, value and headers, decrypted where the keys
// allow. complete is false if some of it could not be decrypted.
func searchableContent(letter *event.DeadLetter, keys protect.Keys) (content []byte, complete bool) {
	r, command, err := keys.Open(letter)
	parts := [][]byte{r.Key, r.Value}
	if err != nil && letter.Form == event.FormSealed {
		parts[1] = []byte{0} // ciphertext could match by chance
	}
	if command != nil {
		e := command.Event()
		for _, text := range []string{e.EventID, e.Source.ID, e.Target.ID, e.ResultCode} {
			parts = append(parts, []byte(text))
		}
		for f := range e.Fields {
			parts = append(parts, []byte(f.Key), []byte(f.Value))
		}
	}
	for _, h := range r.Headers {
		parts = append(parts, []byte(h.Key), h.Value)
	}
	return bytes.Join(parts, []byte{'\n'}), err == nil || letter.Form == event.FormWithheld
}
