// Package column lists the columns of audit.events once. COPY, scans, the Avro
// codec, exports, `auditsink produce` and the hashes all go by this list.
// docs/development.md has the steps for adding a column.
package column

import (
	"slices"
	"strings"

	"github.com/auditsink/auditsink/schemas"
)

type (
	event   = schemas.AuditEventV1
	command = schemas.CreateAuditLogCommandV1
)

// Column is a field of AuditEventV1, and the column of audit.events that holds it.
type Column struct {
	// SQL is the column's name in Postgres.
	SQL string
	// Path is the field's name in Avro and JSON, after that of its record if it is nested.
	Path string
	// Nullable means that an empty string or a zero number is written as null.
	Nullable bool
	// Of returns a pointer to the field: a *string, *time.Time, *int32, *int64,
	// *bool, *[]string or *schemas.Attributes.
	Of func(*event) any
	// InCommand is set for the optional text that a command has at its top level.
	InCommand func(*command) **string
}

// Name is the field's name within its record.
func (c *Column) Name() string { return c.Path[strings.IndexByte(c.Path, '.')+1:] }

// Text returns the value of a column of text.
func (c *Column) Text(e *event) string { return *c.Of(e).(*string) }

// All are the columns, in the order of AuditEventV1.avsc.
var All = slices.Concat(original, Added)

// Added are the columns that came after the first release, in the order in
// which they came. Each is nullable text, so that an event that was stored
// without it encodes and hashes as it always has.
var Added = []Column{}

var original = []Column{
	{"event_id", "eventId", false, func(e *event) any { return &e.EventID }, func(c *command) **string { return &c.EventID }},
	{"source_type", "source.sourceType", false, func(e *event) any { return &e.Source.Type }, nil},
	{"source_id", "source.sourceId", true, func(e *event) any { return &e.Source.ID }, nil},
	{"source_meta", "source.sourceMetaAttributes", false, func(e *event) any { return &e.Source.Meta }, nil},
	{"action", "action", false, func(e *event) any { return &e.Action }, nil},
	{"target_type", "target.targetType", false, func(e *event) any { return &e.Target.Type }, nil},
	{"target_id", "target.targetId", true, func(e *event) any { return &e.Target.ID }, nil},
	{"target_meta", "target.targetMetaAttributes", false, func(e *event) any { return &e.Target.Meta }, nil},
	{"event_time", "eventTime", false, func(e *event) any { return &e.EventTime }, nil},
	{"detail", "detail", false, func(e *event) any { return &e.Detail }, nil},
	{"service", "service", true, func(e *event) any { return &e.Service }, func(c *command) **string { return &c.Service }},
	{"outcome", "outcome", true, func(e *event) any { return &e.Outcome }, func(c *command) **string { return &c.Outcome }},
	{"result_code", "resultCode", true, func(e *event) any { return &e.ResultCode }, func(c *command) **string { return &c.ResultCode }},
	{"message", "message", true, func(e *event) any { return &e.Message }, func(c *command) **string { return &c.Message }},
	{"trace_id", "traceId", true, func(e *event) any { return &e.TraceID }, func(c *command) **string { return &c.TraceID }},
	{"span_id", "spanId", true, func(e *event) any { return &e.SpanID }, func(c *command) **string { return &c.SpanID }},
	{"extra", "extra", false, func(e *event) any { return &e.Extra }, nil},
	{"escaped", "escaped", false, func(e *event) any { return &e.Escaped }, nil},
	{"original_event_id", "originalEventId", true, func(e *event) any { return &e.OriginalEventID }, nil},
	{"category", "category", true, func(e *event) any { return &e.Category }, nil},
	{"severity", "severity", true, func(e *event) any { return &e.Severity }, nil},
	{"ingested_at", "ingestedAt", false, func(e *event) any { return &e.IngestedAt }, nil},
	{"kafka_topic", "kafkaTopic", false, func(e *event) any { return &e.KafkaTopic }, nil},
	{"kafka_partition", "kafkaPartition", false, func(e *event) any { return &e.KafkaPartition }, nil},
	{"kafka_offset", "kafkaOffset", false, func(e *event) any { return &e.KafkaOffset }, nil},
	{"schema_id", "schemaId", true, func(e *event) any { return &e.SchemaID }, nil},
	{"schema_guid", "schemaGuid", true, func(e *event) any { return &e.SchemaGUID }, nil},
	{"origin", "origin", false, func(e *event) any { return &e.Origin }, nil},
	{"corrected", "corrected", false, func(e *event) any { return &e.Corrected }, nil},
	{"redacted", "redacted", false, func(e *event) any { return &e.Redacted }, nil},
	{"voided", "voided", false, func(e *event) any { return &e.Voided }, nil},
}

// Named returns the column whose field has that name within its record, or nil.
func Named(name string) *Column {
	if i := slices.IndexFunc(All, func(c Column) bool { return c.Name() == name }); i >= 0 {
		return &All[i]
	}
	return nil
}
