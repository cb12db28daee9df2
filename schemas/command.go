// Package schemas holds what travels on auditsink's topics: the Avro schemas,
// their Go types, and the reasons for which a record is refused.
//
// It is meant for producers and consumers too, and its exports are stable.
package schemas

import (
	_ "embed"
	"time"
)

// CommandV1 is the Avro schema of CreateAuditLogCommandV1.
//
//go:embed CreateAuditLogCommandV1.avsc
var CommandV1 string

// The outcomes that a command may report.
const (
	OutcomeSuccess = "SUCCESS"
	OutcomeFailure = "FAILURE"
	OutcomePending = "PENDING"
)

// CreateAuditLogCommandV1 is what a service sends: who did what, to which
// entity, when, with what result.
type CreateAuditLogCommandV1 struct {
	Source     Source            `avro:"source"     json:"source"`
	Action     string            `avro:"action"     json:"action"`
	Target     Target            `avro:"target"     json:"target"`
	EventTime  time.Time         `avro:"eventTime"  json:"eventTime"`
	Detail     map[string]string `avro:"detail"     json:"detail,omitempty"`
	EventID    *string           `avro:"eventId"    json:"eventId,omitempty"`
	Service    *string           `avro:"service"    json:"service,omitempty"`
	Outcome    *string           `avro:"outcome"    json:"outcome,omitempty"`
	ResultCode *string           `avro:"resultCode" json:"resultCode,omitempty"`
	Message    *string           `avro:"message"    json:"message,omitempty"`
	TraceID    *string           `avro:"traceId"    json:"traceId,omitempty"`
	SpanID     *string           `avro:"spanId"     json:"spanId,omitempty"`
}

// Source is who acted.
type Source struct {
	Type string            `avro:"sourceType"           json:"sourceType"`
	ID   *string           `avro:"sourceId"             json:"sourceId,omitempty"`
	Meta map[string]string `avro:"sourceMetaAttributes" json:"sourceMetaAttributes,omitempty"`
}

// Target is the entity acted on.
type Target struct {
	Type string            `avro:"targetType"           json:"targetType"`
	ID   *string           `avro:"targetId"             json:"targetId,omitempty"`
	Meta map[string]string `avro:"targetMetaAttributes" json:"targetMetaAttributes,omitempty"`
}
