// Package event holds what the stages of the pipeline hand to each other: an
// event, a dead letter, and the verdict that says which a record became.
package event

import (
	"cmp"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/schemas"
)

// Event is an AuditEventV1 with what only the sinks need.
type Event struct {
	schemas.AuditEventV1
	ID           uuid.UUID    `json:"-"`
	Fingerprints Fingerprints `json:"-"`
	BatchID      int64        `json:"-"`
	Salt         []byte       `json:"-"`
	// Erasures take the place of Salt once a value was removed.
	Erasures *Erasures `json:"-"`
	// AmendedBy is set on an event that is to be published again, to the id of
	// the audit event that records the change.
	AmendedBy uuid.UUID `json:"-"`
	// Encoded is the value for the topics, once its size has been checked.
	Encoded []byte `json:"-"`
}

// Coordinates say where a record was read.
type Coordinates struct {
	// RecordID stays unique when a topic is re-created or truncated.
	RecordID  uuid.UUID `json:"recordId"`
	Topic     string    `json:"topic"`
	Partition int32     `json:"partition"`
	Offset    int64     `json:"offset"`
}

// Disposition is what became of a record.
type Disposition string

// Every record has exactly one of these.
const (
	Stored    Disposition = "event"
	Duplicate Disposition = "duplicate"
	Refused   Disposition = "dead_letter"
)

// Verdict is the result of validating one record: an Event or a Refusal. The
// Postgres sink, which knows what ids exist, then sets the Disposition.
type Verdict struct {
	At          Coordinates
	Record      *kgo.Record
	Event       *Event
	Refusal     *schemas.Refusal
	Disposition Disposition
	// Retry is the record id of the request, where this is a dead letter that
	// was validated again.
	Retry uuid.UUID
	// Redaction comes with the own event that records it. Postgres carries it
	// out, and sets Amended to the event that it changed, if it still has that.
	Redaction *Authorised
	Amended   *Event
	// Summary is set on an own event that is an order. It goes into the ledger with Signatures.
	Summary    string
	Signatures [][]byte
	// Keep is set where field rules forbid a dead letter to hold the original
	// record. It returns what the letter holds instead.
	Keep func() Kept
	// Unpublished is set in a refill, on a valid record that the events topic has
	// no event of.
	Unpublished *Unpublished
	// RefusedAt is set where the record was first refused before this batch.
	RefusedAt time.Time
}

// Unpublished says what to make of a refilled record if its id turns out to be
// new. Storing it as an event is seldom right, as a refill publishes nothing.
type Unpublished struct {
	Disposition Disposition
	// Refusal goes with the disposition Refused.
	Refusal *schemas.Refusal
}

// IsRetry reports whether the record is a dead letter that was validated again.
func (v *Verdict) IsRetry() bool { return v.Retry != uuid.Nil }

// DeadLetter returns the dead letter of a verdict that refuses.
func (v *Verdict) DeadLetter(now time.Time) *DeadLetter {
	kept := Kept{FormOriginal, v.Record.Key, v.Record.Headers, v.Record.Value}
	if v.Keep != nil {
		kept = v.Keep()
	}
	return &DeadLetter{
		Coordinates: v.At,
		RefusedAt:   cmp.Or(v.RefusedAt, now),
		Reason:      v.Refusal.Reason,
		Message:     v.Refusal.Message,
		Kept:        kept,
	}
}

// The states of a dead letter.
const (
	StateWaiting   = "waiting"
	StateRetrying  = "retrying"
	StateLanded    = "landed"
	StateDuplicate = "duplicate"
	StateDiscarded = "discarded"
	StateErased    = "erased"
)

// DeadLetter is a refused record.
type DeadLetter struct {
	Coordinates
	RefusedAt time.Time      `json:"refusedAt"`
	Reason    schemas.Reason `json:"reason"`
	Message   string         `json:"message"`
	State     string         `json:"state"`
	Retries   int            `json:"retries"`
	EventID   *uuid.UUID     `json:"eventId,omitempty"`
	Kept
	// Signature is the writer's, on Coordinates and Kept. It is nil if the writer had no key.
	Signature []byte `json:"-"`
}

// The forms in which a dead letter holds its record. See docs/field-rules.md.
const (
	FormOriginal  = "original"
	FormProtected = "protected"
	FormSealed    = "sealed"
	FormWithheld  = "withheld"
)

// Kept is what a dead letter holds of its record.
type Kept struct {
	Form    string             `json:"form"`
	Key     []byte             `json:"-"`
	Headers []kgo.RecordHeader `json:"-"`
	Value   []byte             `json:"-"`
}

// Record returns the record as it was kept.
func (d *DeadLetter) Record() *kgo.Record {
	return &kgo.Record{
		Topic: d.Topic, Partition: d.Partition, Offset: d.Offset, Timestamp: d.RefusedAt,
		Key: d.Key, Headers: d.Headers, Value: d.Value,
	}
}

// Header returns the value of a record's last header of that name.
func Header(r *kgo.Record, name string) []byte {
	for i := len(r.Headers) - 1; i >= 0; i-- {
		if r.Headers[i].Key == name {
			return r.Headers[i].Value
		}
	}
	return nil
}

// Size is what a record's key, headers and value take on the wire, at most.
func Size(r *kgo.Record) int {
	const lengthPrefix = 5
	size := len(r.Key) + len(r.Value) + 2*lengthPrefix
	for _, h := range r.Headers {
		size += len(h.Key) + len(h.Value) + 2*lengthPrefix
	}
	return size
}
