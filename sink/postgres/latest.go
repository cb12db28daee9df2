package postgres

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/position"
)

// These look-ups tell the latest-by-target loop which events to publish.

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
	batch := new(pgx.Batch)
	batch.Queue(`SELECT `+incarnation+`, ARRAY(
		SELECT c.live AND c.time < (SELECT coalesce(max(upper(during)), '-infinity') FROM audit.drops) OR CASE c.id WHEN ''
		       THEN EXISTS (SELECT FROM audit.events e WHERE e.target_id IS NULL AND `+newer+` OFFSET 0)
		       ELSE EXISTS (SELECT FROM audit.events e WHERE e.target_id = c.id AND `+newer+` OFFSET 0) END
		FROM unnest($1::text[], $2::text[], $3::timestamptz[], $4::uuid[], $5::boolean[]) WITH ORDINALITY c (type, id, time, event_id, live, n)
		ORDER BY n)`, types, ids, times, eventIDs, live).QueryRow(func(row pgx.Row) error { return row.Scan(&current, &superseded) })
	err := s.pool.SendBatch(ctx, batch).Close()
	if err == nil && current != seen {
		err = ErrNewIncarnation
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
		err = ErrNewIncarnation
	}
	return latest, s.fail("look for the latest event time", err)
}

// AmendedBehindRetention takes amended events, and returns those whose target
// has no event after the last month that retention dropped. The latest topic may
// hold such an event as it was before the amendment, and Superseded lets no event
// of that time replace it.
func (s *Store) AmendedBehindRetention(ctx context.Context, events []event.Outline) (behind []event.Outline, err error) {
	if len(events) == 0 {
		return nil, nil
	}
	types, ids := event.Targets(events)
	const since = `e.target_type = c.type AND e.event_time >= horizon`
	batch := new(pgx.Batch)
	var places []int64
	batch.Queue(`SELECT n FROM unnest($1::text[], $2::text[]) WITH ORDINALITY c (type, id, n),
		(SELECT max(upper(during)) AS horizon FROM audit.drops) drops
		WHERE horizon IS NOT NULL AND NOT CASE c.id WHEN ''
		      THEN EXISTS (SELECT FROM audit.events e WHERE e.target_id IS NULL AND `+since+` OFFSET 0)
		      ELSE EXISTS (SELECT FROM audit.events e WHERE e.target_id = c.id AND `+since+` OFFSET 0) END`, types, ids).Query(collect(&places, pgx.RowTo[int64]))
	err = s.pool.SendBatch(ctx, batch).Close()
	for _, n := range places {
		behind = append(behind, events[n-1])
	}
	return behind, s.fail("look for amended events behind retention", err)
}
