package postgres

import (
	"bytes"
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/model/position"
)

// EventColumns is the order that CopyEvents writes and ScanEvent reads.
const EventColumns = `event_id, event_time, ingested_at,
	source_type, source_id, source_meta, action, target_type, target_id, target_meta, detail, extra,
	service, outcome, result_code, message, trace_id, span_id, category, severity, escaped, original_event_id,
	kafka_topic, kafka_partition, kafka_offset, schema_id, schema_guid, batch_id,
	origin, corrected, voided, redacted, salt, erasures`

// CopyEvents writes events as they are into audit.events, or a table like it.
func CopyEvents(ctx context.Context, tx pgx.Tx, table string, events []*event.Event) error {
	return copyEach(ctx, tx, table, EventColumns, events, func(rows *copyRows, e *event.Event) {
		rows.bytes(e.ID[:]).time(e.EventTime).time(e.IngestedAt).
			text(e.Source.Type).text(e.Source.ID).attributes(e.Source.Meta).text(e.Action).
			text(e.Target.Type).text(e.Target.ID).attributes(e.Target.Meta).attributes(e.Detail).attributes(e.Extra).
			text(e.Service).text(e.Outcome).text(e.ResultCode).text(e.Message).text(e.TraceID).text(e.SpanID).
			text(e.Category).text(e.Severity).texts(e.Escaped).text(e.OriginalEventID).
			text(e.KafkaTopic).integer(e.KafkaPartition).bigint(e.KafkaOffset).
			bigintOrNull(e.SchemaID).text(e.SchemaGUID).bigint(e.BatchID).
			text(e.Origin).boolean(e.Corrected).boolean(e.Voided).texts(e.Redacted).bytes(e.Salt).erasures(e.Erasures)
	})
}

// MalformedError is a row of audit.events that auditsink cannot have written.
type MalformedError struct{ EventID uuid.UUID }

func (m *MalformedError) Error() string {
	return "event " + m.EventID.String() + " has a value that auditsink does not write: run `auditsink verify`"
}

// ScanEvent reads a row of EventColumns. After a *MalformedError the next row
// can still be read.
func ScanEvent(row pgx.CollectableRow) (*event.Event, error) {
	r := rawRow{values: row.RawValues()}
	e := new(event.Event)
	e.ID, e.EventTime, e.IngestedAt = uuid.UUID(r.fixed(16)), r.time(), r.time()
	e.Source.Type, e.Source.ID, e.Source.Meta, e.Action = r.text(), r.text(), r.attributes(), r.text()
	e.Target.Type, e.Target.ID, e.Target.Meta, e.Detail, e.Extra = r.text(), r.text(), r.attributes(), r.attributes(), r.attributes()
	e.Service, e.Outcome, e.ResultCode, e.Message, e.TraceID, e.SpanID = r.text(), r.text(), r.text(), r.text(), r.text(), r.text()
	e.Category, e.Severity, e.Escaped, e.OriginalEventID = r.text(), r.text(), r.texts(), r.text()
	e.KafkaTopic, e.KafkaPartition, e.KafkaOffset = r.text(), r.integer(), r.bigint()
	e.SchemaID, e.SchemaGUID, e.BatchID = r.bigintOrNull(), r.text(), r.bigint()
	e.Origin, e.Corrected, e.Voided, e.Redacted = r.text(), r.boolean(), r.boolean(), r.texts()
	e.Salt, e.Erasures = bytes.Clone(r.bytes()), r.erasures()
	e.EventID = e.ID.String()
	if r.malformed || !ledger.WellSalted(e) {
		return e, &MalformedError{e.ID}
	}
	return e, nil
}

// Superseded reports, for each event, whether a newer one is stored for its
// target: later in event time, or as late and with a higher id. Up to the end of
// the last month that retention has dropped, a newer one may be gone, so every
// event counts as superseded; but not a tombstone, which has no Encoded.
func (s *Store) Superseded(ctx context.Context, seen position.Incarnation, events []event.Outline) ([]bool, error) {
	types, ids := event.Targets(events)
	times, eventIDs, live := make([]time.Time, len(events)), make([][16]byte, len(events)), make([]bool, len(events))
	for i, e := range events {
		times[i], eventIDs[i], live[i] = time.UnixMicro(e.Micros), e.ID, e.Encoded != nil
	}
	// Two probes, because an index cannot serve IS NOT DISTINCT FROM.
	const newer = `e.target_type = c.type AND e.event_time >= c.time AND (e.event_time > c.time OR e.event_id > c.event_id)`
	var superseded []bool
	var current position.Incarnation
	batch := newLookUp()
	batch.Queue(`SELECT `+incarnation+`, ARRAY(
		SELECT c.live AND c.time < (SELECT coalesce(max(upper(during)), '-infinity') FROM audit.drops) OR CASE c.id WHEN ''
		       THEN EXISTS (SELECT FROM audit.events e WHERE e.target_id IS NULL AND `+newer+` OFFSET 0)
		       ELSE EXISTS (SELECT FROM audit.events e WHERE e.target_id = c.id AND `+newer+` OFFSET 0) END
		FROM unnest($1::text[], $2::text[], $3::timestamptz[], $4::uuid[], $5::boolean[]) WITH ORDINALITY c (type, id, time, event_id, live, n)
		ORDER BY n)`, types, ids, times, eventIDs, live).QueryRow(func(row pgx.Row) error { return row.Scan(&current, &superseded) })
	err := s.pool.SendBatch(ctx, batch).Close()
	if err == nil && current != seen {
		err = ErrReincarnated
	}
	return superseded, s.fail("look for newer events", err)
}

// LatestTime returns a time that no event is later than, of those that
// retention has dropped and, if asked for, of those that are stored.
func (s *Store) LatestTime(ctx context.Context, seen position.Incarnation, stored bool) (latest time.Time, err error) {
	ofStored := "NULL"
	if stored {
		ofStored = "(SELECT max(event_time) FROM audit.events)"
	}
	var current position.Incarnation
	err = s.pool.QueryRow(ctx, `SELECT `+incarnation+`, greatest('epoch', (SELECT max(upper(during)) FROM audit.drops), `+ofStored+`)`).Scan(&current, &latest)
	if err == nil && current != seen {
		err = ErrReincarnated
	}
	return latest, s.fail("look for the latest event time", err)
}
