package event

import (
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/schemas"
)

// OwnService is the service of auditsink's own events. No producer may use it.
const OwnService = "auditsink"

// AdoptedAction is the action of the order that `ledger adopt` gives.
const AdoptedAction = OwnPrefix + "STATEMENTS_ADOPTED"

// Actor is who made auditsink act.
type Actor struct{ Type, ID string }

// OperatorType is the source type of a person at the command line.
const OperatorType = "OPERATOR"

// Operator is a person at the command line.
func Operator(name string) Actor { return Actor{Type: OperatorType, ID: name} }

// Own returns an event about auditsink itself, to be queued in the outbox.
// The action gets OwnPrefix, and must be one of kinds.
func Own(by Actor, action, targetType, targetID string, detail map[string]string) *schemas.AuditEventV1 {
	e := &schemas.AuditEventV1{
		EventID:   uuid.Must(uuid.NewV7()).String(),
		Action:    OwnPrefix + action,
		EventTime: Now(),
		Service:   OwnService,
		Outcome:   schemas.OutcomeSuccess,
		Category:  OwnService,
		Severity:  "info",
	}
	text := func(path, s string) string {
		s, escaped := avro.Escape(s)
		if escaped {
			e.Escaped = append(e.Escaped, path)
		}
		return s
	}
	for key, value := range detail {
		e.Detail = append(e.Detail, schemas.Attribute{Key: key, Value: value})
	}
	e.Detail.Sort()
	for i, a := range e.Detail {
		e.Detail[i].Value = text("detail."+a.Key, a.Value)
	}
	e.Source = schemas.EventSource{Type: by.Type, ID: text("source.sourceId", by.ID)}
	e.Target = schemas.EventTarget{Type: targetType, ID: text("target.targetId", targetID)}
	return e
}

// Now is the present, as precisely as both sinks keep it.
func Now() time.Time { return time.Now().UTC().Truncate(time.Microsecond) }

// RequestVersion is the format version of a Request.
const RequestVersion = 1

// Request is a row of the outbox, and then a record of the internal topic. It
// asks for one thing. Going through Kafka like any command, it shares the
// commands' guarantees, and is read again when Postgres is refilled.
type Request struct {
	Version int `json:"version"`
	// Event is one of auditsink's own, to be stored.
	Event *schemas.AuditEventV1 `json:"event,omitempty"`
	// Signatures are on the summary of Event: its operator's, or an instance's.
	Signatures [][]byte `json:"signatures,omitempty"`
	// Redaction is carried out in the transaction that stores Event.
	Redaction *Authorised `json:"redaction,omitempty"`
	// Retry is the record id of a dead letter, to be validated again.
	Retry uuid.UUID `json:"retry,omitzero"`
	// DroppedBytes is the size of a row that was too large to be read. This request takes its
	// place, to become a dead letter.
	DroppedBytes int64 `json:"droppedBytes,omitempty"`
}
