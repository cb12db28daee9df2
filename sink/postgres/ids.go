package postgres

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

// queueIDLookup fills known with those of the verdicts' ids that are stored. It
// only saves a failed try: the primary key is what keeps ids unique.
func queueIDLookup(batch *pgx.Batch, verdicts []event.Verdict, known map[uuid.UUID]event.Fingerprint) {
	ids := make([][16]byte, 0, len(verdicts))
	for i := range verdicts {
		if e := verdicts[i].Event; e != nil {
			ids = append(ids, e.ID)
		}
	}
	batch.Queue(`SELECT event_id, fingerprint FROM audit.event_ids WHERE event_id = ANY($1)`, ids).Query(func(rows pgx.Rows) error {
		var id [16]byte
		var stored []byte
		_, err := pgx.ForEachRow(rows, []any{&id, &stored}, func() error {
			var fingerprint event.Fingerprint
			copy(fingerprint[:], stored)
			known[id] = fingerprint
			return nil
		})
		return err
	})
}

// classifyRecords gives each verdict its disposition, and returns the events to
// store. The first record with an id wins. Each try of a batch calls it afresh.
func classifyRecords(verdicts []event.Verdict, known map[uuid.UUID]event.Fingerprint) ([]*event.Event, error) {
	events := make([]*event.Event, 0, len(verdicts))
	for i := range verdicts {
		v := &verdicts[i]
		if v.Event == nil {
			v.Disposition = event.Refused
			continue
		}
		stored, seen := known[v.Event.ID]
		if u := v.Unpublished; !seen && u != nil && u.Disposition != event.Stored {
			v.Disposition, v.Refusal = u.Disposition, u.Refusal
			continue
		}
		if !seen {
			v.Disposition, v.Refusal = event.Stored, nil
			known[v.Event.ID] = v.Event.Fingerprints.Stored
			events = append(events, v.Event)
			continue
		}
		switch repeats, err := v.Event.Fingerprints.Match(stored); {
		case err != nil:
			return nil, fmt.Errorf("compare %s/%d/%d with event %s: %w", v.At.Topic, v.At.Partition, v.At.Offset, v.Event.ID, err)
		case repeats:
			v.Disposition, v.Refusal = event.Duplicate, nil
		default:
			v.Disposition = event.Refused
			v.Refusal = schemas.Refuse(schemas.ReasonConflictingID, "eventId: event %s exists with other content", v.Event.ID)
		}
	}
	return events, nil
}

// copyIDs writes in order of id, so that writers that share ids cannot deadlock.
func copyIDs(ctx context.Context, tx pgx.Tx, events []*event.Event) error {
	// Sorting copies of the ids is faster than following a pointer for each comparison.
	type row struct {
		id    uuid.UUID
		event *event.Event
	}
	ids := make([]row, len(events))
	for i, e := range events {
		ids[i] = row{e.ID, e}
	}
	slices.SortFunc(ids, func(x, y row) int { return bytes.Compare(x.id[:], y.id[:]) })
	return copyEach(ctx, tx, "audit.event_ids", "event_id, event_time, fingerprint", ids, func(rows *copyRows, r row) {
		rows.bytes(r.id[:]).time(r.event.EventTime).bytes(r.event.Fingerprints.Stored[:])
	})
}

func copyDuplicates(ctx context.Context, tx pgx.Tx, verdicts []event.Verdict) (int, error) {
	var duplicates []*event.Verdict
	for i := range verdicts {
		if v := &verdicts[i]; v.Disposition == event.Duplicate {
			duplicates = append(duplicates, v)
		}
	}
	return len(duplicates), copyEach(ctx, tx, "audit.duplicates", "event_id, "+coordinateColumns, duplicates, func(rows *copyRows, v *event.Verdict) {
		rows.bytes(v.Event.ID[:]).coordinates(v.At)
	})
}
