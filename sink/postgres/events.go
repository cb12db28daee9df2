package postgres

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype/zeronull"

	"github.com/auditsink/auditsink/internal/event"
	"github.com/auditsink/auditsink/internal/position"
)

// eventColumns is the order that copyEvents writes and scanEvent reads.
const eventColumns = `event_id, event_time, ingested_at,
	source_type, source_id, source_meta, action, target_type, target_id, target_meta, detail, extra,
	service, outcome, result_code, message, trace_id, span_id, category, severity, escaped, original_event_id,
	kafka_topic, kafka_partition, kafka_offset, schema_id, schema_guid, batch_id`

func copyEvents(ctx context.Context, tx pgx.Tx, events []*event.Event) error {
	rows := newCopy("audit.events", eventColumns)
	for _, e := range events {
		rows.next().bytes(e.ID[:]).time(e.EventTime).time(e.IngestedAt).
			text(e.Source.Type).text(e.Source.ID).attributes(e.Source.Meta).text(e.Action).
			text(e.Target.Type).text(e.Target.ID).attributes(e.Target.Meta).attributes(e.Detail).attributes(e.Extra).
			text(e.Service).text(e.Outcome).text(e.ResultCode).text(e.Message).text(e.TraceID).text(e.SpanID).
			text(e.Category).text(e.Severity).texts(e.Escaped).text(e.OriginalEventID).
			text(e.KafkaTopic).integer(e.KafkaPartition).bigint(e.KafkaOffset).
			bigintOrNull(e.SchemaID).text(e.SchemaGUID).bigint(e.BatchID)
	}
	return rows.send(ctx, tx)
}

func scanEvent(row pgx.CollectableRow) (*event.Event, error) {
	e := new(event.Event)
	optional := func(s *string) *zeronull.Text { return (*zeronull.Text)(s) }
	err := row.Scan((*[16]byte)(&e.ID), &e.EventTime, &e.IngestedAt,
		&e.Source.Type, optional(&e.Source.ID), &e.Source.Meta, &e.Action,
		&e.Target.Type, optional(&e.Target.ID), &e.Target.Meta, &e.Detail, &e.Extra,
		optional(&e.Service), optional(&e.Outcome), optional(&e.ResultCode), optional(&e.Message), optional(&e.TraceID), optional(&e.SpanID),
		optional(&e.Category), optional(&e.Severity), &e.Escaped, optional(&e.OriginalEventID),
		&e.KafkaTopic, &e.KafkaPartition, &e.KafkaOffset,
		(*zeronull.Int8)(&e.SchemaID), optional(&e.SchemaGUID), &e.BatchID)
	e.EventID, e.EventTime, e.IngestedAt = e.ID.String(), e.EventTime.UTC(), e.IngestedAt.UTC()
	return e, err
}

// Superseded reports, for each event, whether a newer one is stored for its
// target: later in event time, or as late and with a higher id.
func (s *Store) Superseded(ctx context.Context, surveyed position.Incarnation, events []*event.Event) ([]bool, error) {
	types, ids, times := make([]string, len(events)), make([]string, len(events)), make([]time.Time, len(events))
	for i, e := range events {
		types[i], ids[i], times[i] = e.Target.Type, e.Target.ID, e.EventTime
	}
	// Two probes, because an index cannot serve IS NOT DISTINCT FROM.
	const newer = `e.target_type = c.type AND e.event_time >= c.time AND (e.event_time > c.time OR e.event_id > c.event_id)`
	var superseded []bool
	var current position.Incarnation
	err := s.pool.QueryRow(ctx, `SELECT `+incarnation+`, ARRAY(
		SELECT CASE c.id WHEN ''
		       THEN EXISTS (SELECT FROM audit.events e WHERE e.target_id IS NULL AND `+newer+` OFFSET 0)
		       ELSE EXISTS (SELECT FROM audit.events e WHERE e.target_id = c.id AND `+newer+` OFFSET 0) END
		FROM unnest($1::text[], $2::text[], $3::timestamptz[], $4::uuid[]) WITH ORDINALITY c (type, id, time, event_id, n)
		ORDER BY n)`, types, ids, times, idsOf(events)).Scan(&current, &superseded)
	if err == nil && current != surveyed {
		err = ErrReincarnated
	}
	return superseded, s.fail("look for newer events", err)
}
