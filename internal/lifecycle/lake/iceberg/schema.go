package iceberg

import (
	"slices"
	"time"

	spec "github.com/apache/iceberg-go"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
)

const (
	// monthField is the id of the one partition field. The specification starts them at 1000.
	monthField  = 1000
	sortOrderID = 1
)

// sortedBy are the columns by which each file is sorted, ascending and with nulls first.
var sortedBy = []string{"target_id", "target_type", "event_time"}

func byMonth() spec.PartitionSpec {
	return spec.NewPartitionSpec(spec.PartitionField{
		SourceIDs: []int{rows.FieldID("event_time")}, FieldID: monthField, Name: "event_time_month", Transform: spec.MonthTransform{},
	})
}

// monthNumber is the value of Iceberg's month transform.
func monthNumber(month time.Time) int32 {
	return int32((month.Year()-1970)*12 + int(month.Month()) - 1)
}

func monthAt(number int) time.Time {
	return time.Date(1970, time.Month(number+1), 1, 0, 0, 0, 0, time.UTC)
}

// engineProperties tell engines how the files are written. Manifests have bounds only for the
// columns that cannot be erased.
func engineProperties() map[string]string {
	properties := map[string]string{
		"comment":                        "Who did what, to which entity, when, with what result. Only auditsink may write to this table.",
		"gc.enabled":                     "false", // Spark then refuses to expire snapshots, remove orphans or purge
		"write.format.default":           "parquet",
		"write.metadata.metrics.default": "counts",
	}
	for _, name := range rows.Bounded() {
		properties["write.metadata.metrics.column."+name] = "full"
	}
	return properties
}

// commentedSchema is the schema as an engine's DESCRIBE shows it.
func commentedSchema() *spec.Schema {
	fields := slices.Clone(rows.Schema().Fields())
	for i, field := range fields {
		fields[i].Doc = comments[field.Name]
	}
	return spec.NewSchema(0, fields...)
}

// isOurSchema leaves the comments out, so that they can be reworded. The schema may lack columns
// that were added to auditsink after it was written, and the next commit adds them.
func isOurSchema(s *spec.Schema) bool {
	ours := rows.Schema().Fields()
	if s == nil || s.ID != 0 || s.NumFields() > len(ours) || s.NumFields() < len(ours)-len(column.Added) {
		return false
	}
	return slices.EqualFunc(s.Fields(), ours[:s.NumFields()], func(a, b spec.NestedField) bool {
		a.Doc = b.Doc
		return a.Equals(b)
	})
}

var comments = map[string]string{
	"event_id":          "Identifies the event for good.",
	"event_time":        "When it happened, by the producer's clock.",
	"ingested_at":       "When auditsink accepted it.",
	"source_type":       "The kind of actor.",
	"source_id":         "The actor. Null for types that need no id.",
	"source_meta":       "Attributes of the actor.",
	"action":            "What was done.",
	"target_type":       "The kind of entity acted on.",
	"target_id":         "The entity acted on. Null for types that need no id. Files are sorted by it.",
	"target_meta":       "Attributes of the entity.",
	"detail":            "Results and side effects, under flat, dotted keys.",
	"extra":             "Fields of the writer's schema that the command does not have, flattened like detail.",
	"service":           "The service that reported the event.",
	"outcome":           "SUCCESS, FAILURE or PENDING.",
	"result_code":       "The producer's own code for the result.",
	"message":           "The producer's free text.",
	"trace_id":          "The trace, from the command or its traceparent header.",
	"span_id":           "The span, from the command or its traceparent header.",
	"category":          "The action's category in the catalogue at the time.",
	"severity":          "The action's severity in the catalogue at the time.",
	"escaped":           "Fields that held U+0000 or invalid UTF-8. In them such a byte is \\xNN and a backslash is doubled.",
	"original_event_id": "The producer's id, where it was no UUID.",
	"kafka_topic":       "The topic of the command.",
	"kafka_partition":   "The partition of the command.",
	"kafka_offset":      "The offset of the command.",
	"schema_id":         "The writer's schema, where the record named it by id.",
	"schema_guid":       "The writer's schema, where the record named it by GUID.",
	"batch_id":          "The transaction that stored it in Postgres.",
	"origin":            "How the service was established: unverified, topic, signature:KEY, or auditsink.",
	"corrected":         "Whether a value was removed or replaced after the event was stored.",
	"voided":            "Whether the event was marked as logged in error.",
	"redacted":          "The fields whose values were removed or replaced.",
	"salt":              "Random bytes that keep the ledger's hash from giving away a value that was erased.",
	"erasures":          "What the ledger's hash needs in place of the salt, once a value was removed.",
	"ledger_index":      "The index of its batch's statement in the ledger.",
}
