package filter

import (
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
)

// EventID is one value of Filter.Event: an event's own id, or the one that its producer gave.
type EventID struct {
	// Text is the id as it was typed, or in the usual form if it is a UUID.
	Text string

	ids []uuid.UUID
	// originals are values of original_event_id. They have no index, and so are used only
	// where no stored id could be derived: without a service, or with one in another letter case.
	originals []string
}

// Names reports whether this is an id of the event.
func (id EventID) Names(e *event.Event) bool {
	return slices.Contains(id.ids, e.ID) || slices.Contains(id.originals, e.OriginalEventID)
}

// UUIDs returns the event ids that the filter's ids may stand for. Vocabulary.StoredIDs is about them.
func (f *Filter) UUIDs() (ids []uuid.UUID) {
	services, texts := f.requiredServices(), slices.Clone(f.Event)
	for _, m := range f.Mentions() {
		if m.Name == "eventId" {
			texts = append(texts, m.Value)
		}
	}
	for _, text := range texts {
		ids = append(ids, new(Vocabulary).eventID(text, services).ids...)
	}
	return ids
}

// identify gives the event that ingestion would make of a producer's id.
func identify(service, given string, escaped ...string) *event.Event {
	e := new(event.Event)
	e.Service, e.EventID, e.Escaped = service, given, escaped
	e.Identify(event.Coordinates{})
	return e
}

// eventID reads an id that is not blank. An event's own id goes before any producer's.
func (v *Vocabulary) eventID(text string, services []string) EventID {
	id, originals := EventID{Text: text}, []string{text}
	if parsed, err := uuid.Parse(text); err == nil {
		id.ids = []uuid.UUID{parsed}
		if slices.Contains(v.StoredIDs, parsed) || identify("", text).ID == parsed {
			id.Text = parsed.String()
			return id
		}
		if strings.EqualFold(text, parsed.String()) { // ingestion ignores the case of such an id
			id.Text, originals = parsed.String(), union(originals, parsed.String(), strings.ToUpper(text))
		}
	}
	for _, service := range services {
		id.ids = append(id.ids, identify(service, text).ID)
		if strings.Contains(text, `\x`) {
			id.ids = append(id.ids, identify(service, text, "eventId").ID)
		}
	}
	if !slices.ContainsFunc(id.ids, func(derived uuid.UUID) bool { return slices.Contains(v.StoredIDs, derived) }) {
		id.originals = originals
	}
	return id
}

// hasID matches the events that one of the ids names.
type hasID []EventID

func (t hasID) parts() (ids []uuid.UUID, originals []string) {
	for _, id := range t {
		ids, originals = append(ids, id.ids...), append(originals, id.originals...)
	}
	return ids, originals
}

func (t hasID) sql(w *Where) string {
	var terms []string
	ids, originals := t.parts()
	if len(ids) > 0 {
		// The index on audit.events starts with the time, so the time is looked up first.
		terms = append(terms, "(event_time, event_id) IN (SELECT event_time, event_id FROM audit.event_ids WHERE event_id = ANY ("+w.Arg(ids)+"))")
	}
	if len(originals) > 0 {
		terms = append(terms, oneOf{"original_event_id", originals}.sql(w))
	}
	return strings.Join(terms, " OR ")
}

// EventUUIDs returns the ids that the selected events are among, or nil if the selection
// does not tell them.
func (s *Selection) EventUUIDs() []string {
	ids, originals := hasID(s.Events).parts()
	if len(ids) == 0 || len(originals) > 0 {
		return nil
	}
	return uuid.UUIDs(ids).Strings()
}

// Ambiguity returns an *Error that asks for the service, if the id names more than one of
// the events.
func (id EventID) Ambiguity(events []*event.Event) error {
	var named []string
	for _, e := range events {
		if id.Names(e) {
			named = append(named, fmt.Sprintf("%s of the service %q", e.ID, e.Service))
		}
	}
	if len(named) < 2 {
		return nil
	}
	slices.Sort(named)
	const shown = 5
	return &Error{Name: "service", Problem: fmt.Sprintf("must say which is meant, since %d events have the producer's id %q: %s",
		len(named), id.Text, strings.Join(named[:min(len(named), shown)], ", "))}
}
