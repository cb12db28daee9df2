package event

import (
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/schemas"
)

// Commit 6819828 computed the derived ids. With others, a command that was
// stored would become a second event when it is sent again.
func TestHowAnEventGetsItsID(t *testing.T) {
	const record, own = "bb5451bc-ac12-8380-a2a4-000000000004", "6575d089-4900-4000-8000-000000000000"
	for _, c := range []struct{ given, header, id, original string }{
		{"", "", record, ""},
		{" ", "", record, ""},
		{strings.ToUpper(own), "ignored", own, ""},
		{"", own, own, ""},
		{"req-1", "", "60282321-e362-88da-9bd9-8e686a340715", "req-1"},
		{"6575D089-4900-8000-8000-000000000000", "", "adcd32ba-712a-8999-b8f4-21096b1fc14c", "6575D089-4900-8000-8000-000000000000"},
	} {
		e := &Event{AuditEventV1: schemas.AuditEventV1{Service: "web", EventID: c.given}}
		r := &kgo.Record{Headers: []kgo.RecordHeader{{Key: "key", Value: []byte(c.header)}}}
		err := e.IdentifyCommand(Coordinates{RecordID: uuid.MustParse(record)}, r, "key", "")
		if err != nil || e.EventID != c.id || e.ID.String() != c.id || e.OriginalEventID != c.original {
			t.Errorf("%q with the header %q gave %s, originally %q, and %v", c.given, c.header, e.EventID, e.OriginalEventID, err)
		}
	}
}

func TestAProducersIDIsUniqueOnlyWithinItsService(t *testing.T) {
	ids := map[uuid.UUID]bool{}
	for _, e := range []schemas.AuditEventV1{
		{Service: "a", EventID: "bc"}, {Service: "ab", EventID: "c"}, {Service: "b", EventID: "bc"},
		{Service: "a", EventID: "bc", Escaped: []string{"eventId"}},
	} {
		e := &Event{AuditEventV1: e}
		e.Identify(Coordinates{})
		ids[e.ID] = true
	}
	if len(ids) != 4 {
		t.Errorf("four commands got %d ids", len(ids))
	}
}

func TestAQuotedHeaderKeepsItsQuotes(t *testing.T) {
	e := &Event{AuditEventV1: schemas.AuditEventV1{Service: "web"}}
	r := &kgo.Record{Headers: []kgo.RecordHeader{{Key: "key", Value: []byte(`"req-1"`)}}}
	if err := e.IdentifyCommand(Coordinates{}, r, "key", ""); err != nil || e.EventID != "18307020-9c2c-8c1a-a3d8-6cc5769d0ee6" {
		t.Errorf("got %s, %v", e.EventID, err)
	}
}

func TestAnIDThatGrewByEscapingSaysSo(t *testing.T) {
	for header, want := range map[string]string{strings.Repeat("\xff", 300): "sent with 300 bytes, but escaping", strings.Repeat(`\x00`, 300): "has 1200 bytes"} {
		r := &kgo.Record{Headers: []kgo.RecordHeader{{Key: "key", Value: []byte(header)}}}
		if err := new(Event).IdentifyCommand(Coordinates{}, r, "key", ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
