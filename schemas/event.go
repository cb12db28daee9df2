package schemas

import (
	_ "embed"
	"time"
)

// EventV1 is the Avro schema of AuditEventV1.
//
//go:embed AuditEventV1.avsc
var EventV1 string

// AuditEventV1 is a command that was validated, enriched and stored. An empty
// optional string, like a zero SchemaID, is null in Avro and in SQL.
type AuditEventV1 struct {
	EventID    string      `json:"eventId,omitempty"`
	Source     EventSource `json:"source"`
	Action     string      `json:"action"`
	Target     EventTarget `json:"target"`
	EventTime  time.Time   `json:"eventTime"`
	Detail     Attributes  `json:"detail"`
	Service    string      `json:"service,omitempty"`
	Outcome    string      `json:"outcome,omitempty"`
	ResultCode string      `json:"resultCode,omitempty"`
	Message    string      `json:"message,omitempty"`
	TraceID    string      `json:"traceId,omitempty"`
	SpanID     string      `json:"spanId,omitempty"`

	// Extra holds the writer's fields that the command does not have.
	Extra Attributes `json:"extra,omitempty"`
	// Escaped names the fields that held U+0000 or invalid UTF-8.
	Escaped []string `json:"escaped,omitempty"`
	// OriginalEventID is the producer's id, where that was no UUID.
	OriginalEventID string `json:"originalEventId,omitempty"`

	Category       string    `json:"category,omitempty"`
	Severity       string    `json:"severity,omitempty"`
	IngestedAt     time.Time `json:"ingestedAt,omitzero"`
	KafkaTopic     string    `json:"kafkaTopic"`
	KafkaPartition int32     `json:"kafkaPartition"`
	KafkaOffset    int64     `json:"kafkaOffset"`
	SchemaID       int64     `json:"schemaId,omitempty"`
	SchemaGUID     string    `json:"schemaGuid,omitempty"`
	// Origin says how Service was established.
	Origin string `json:"origin,omitempty"`

	// Corrected is set once a value was removed or replaced; Redacted names those fields.
	Corrected bool     `json:"corrected,omitempty"`
	Redacted  []string `json:"redacted,omitempty"`
	// Voided marks an event that was logged in error.
	Voided bool `json:"voided,omitempty"`
}

// The values of Origin. OriginSignature is followed by the key's id.
const (
	OriginUnverified = "unverified"
	OriginTopic      = "topic"
	OriginSignature  = "signature:"
	OriginAuditsink  = "auditsink"
)

// EventSource is who acted.
type EventSource struct {
	Type string     `json:"sourceType"`
	ID   string     `json:"sourceId,omitempty"`
	Meta Attributes `json:"sourceMetaAttributes"`
}

// EventTarget is the entity acted on.
type EventTarget struct {
	Type string     `json:"targetType"`
	ID   string     `json:"targetId,omitempty"`
	Meta Attributes `json:"targetMetaAttributes"`
}

// Key is the target's key on the latest-by-target topic: TARGETTYPE/targetId.
func (t EventTarget) Key() string { return t.Type + "/" + t.ID }
