package postgres

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/model/position"
)

// Range is a log's offsets from From up to, and without, To.
type Range struct {
	position.Log
	From int64 `json:"fromOffset"`
	To   int64 `json:"toOffset"`
}

// DispositionRow is a row of audit.events, audit.duplicates or audit.dead_letters.
type DispositionRow struct {
	Disposition event.Disposition
	// Range is the index of the range that Offset lies in.
	Range  int
	Offset int64
	// EventID is zero for a dead letter that has not become an event.
	EventID uuid.UUID
	// Orphan means that the event that it refers to is neither stored nor dropped.
	Orphan bool
	// Contradicted means that its place is not that of its record id, or that a dead
	// letter's state does not fit its event id and the erasures.
	Contradicted bool

	// Of a dead letter:
	Landed    bool
	RefusedAt time.Time
	Retry     uuid.UUID
}

// EachDisposition streams the rows of the ranges as of one moment, the events last.
// Events are found by topic name, so they include those of retired logs. No
// index serves that, and the table is read once for all ranges.
func (s *Store) EachDisposition(ctx context.Context, ranges []Range, fn func(*DispositionRow) error) error {
	var (
		names        []string
		partitions   []int32
		froms, tos   []int64
		firsts, ends [][16]byte
	)
	for _, r := range ranges {
		names, partitions = append(names, r.Topic), append(partitions, r.Partition)
		froms, tos = append(froms, r.From), append(tos, r.To)
		firsts, ends = append(firsts, r.At(r.From).RecordID), append(ends, r.At(r.To).RecordID)
	}
	const (
		byRecordID = ` f JOIN unnest($1::uuid[], $2::uuid[], $3::text[], $4::int[]) WITH ORDINALITY r(lo, hi, topic, part, n) ON record_id >= lo AND record_id < hi`
		orphan     = `f.event_id IS NOT NULL AND NOT EXISTS (SELECT FROM audit.event_ids i WHERE i.event_id = f.event_id AND (
			EXISTS (SELECT FROM audit.events e WHERE e.event_time = i.event_time AND e.event_id = i.event_id OFFSET 0)
			OR EXISTS (SELECT FROM unnest($5::timestamptz[], $6::timestamptz[]) d(lo, hi) WHERE i.event_time >= d.lo AND i.event_time < d.hi)) OFFSET 0)`
		misplaced = `(kafka_topic, kafka_partition, lpad(to_hex(kafka_offset), 12, '0')) <> (topic, part, right(record_id::text, 12))`
		misstated = `(state IN ('landed', 'duplicate')) <> (f.event_id IS NOT NULL)
			OR f.event_id IS NULL AND (state = 'erased') <> (record_id IN (SELECT record_id FROM audit.amendments WHERE record_id IS NOT NULL))`
		zero = `'00000000-0000-0000-0000-000000000000'`
	)
	var stopped error
	err := s.pool.transact(ctx, oneSnapshot, "", func(tx pgx.Tx) error {
		if err := requireReplayed(ctx, tx, ranges); err != nil {
			return err
		}
		drops, err := readDrops(ctx, tx)
		if err != nil {
			return err
		}
		var droppedFrom, droppedTo []time.Time
		for _, d := range drops {
			droppedFrom, droppedTo = append(droppedFrom, d.From), append(droppedTo, d.To)
		}
		byID := []any{firsts, ends, names, partitions, droppedFrom, droppedTo}
		var row DispositionRow
		id, retry := (*[16]byte)(&row.EventID), (*[16]byte)(&row.Retry)
		for _, q := range []struct {
			disposition event.Disposition
			sql         string
			args, into  []any
		}{
			{event.Refused, `SELECT n - 1, kafka_offset, coalesce(event_id, ` + zero + `), ` + orphan + `, ` + misplaced + ` OR ` + misstated + `,
				state = 'landed', refused_at, coalesce(retry_record_id, ` + zero + `) FROM audit.dead_letters` + byRecordID,
				byID, []any{&row.Range, &row.Offset, id, &row.Orphan, &row.Contradicted, &row.Landed, &row.RefusedAt, retry}},
			{event.Duplicate, `SELECT n - 1, kafka_offset, event_id, ` + orphan + `, ` + misplaced + ` FROM audit.duplicates` + byRecordID,
				byID, []any{&row.Range, &row.Offset, id, &row.Orphan, &row.Contradicted}},
			{event.Stored, `SELECT n - 1, kafka_offset, event_id FROM audit.events
				JOIN unnest($1::text[], $2::int[], $3::bigint[], $4::bigint[]) WITH ORDINALITY r(topic, part, lo, hi, n)
				ON kafka_topic = topic AND kafka_partition = part AND kafka_offset >= lo AND kafka_offset < hi`,
				[]any{names, partitions, froms, tos}, []any{&row.Range, &row.Offset, id}},
		} {
			row = DispositionRow{Disposition: q.disposition}
			rows, _ := tx.Query(ctx, q.sql, q.args...)
			if _, err := pgx.ForEachRow(rows, q.into, func() error { stopped = fn(&row); return stopped }); err != nil {
				return err
			}
		}
		return nil
	})
	if stopped != nil {
		return stopped // not Postgres's fault
	}
	return s.fail("read the dispositions", err)
}

// Drops returns the drop statements of the ledger and its queue. Unlike audit.drops, `verify` checks them.
func (s *Store) Drops(ctx context.Context) (drops []ledger.Drop, err error) {
	err = s.View(ctx, "read the ledger's drops", func(tx pgx.Tx) error {
		drops, err = readDrops(ctx, tx)
		return err
	})
	return drops, err
}

func readDrops(ctx context.Context, tx pgx.Tx) (drops []ledger.Drop, err error) {
	const isDrop = ` WHERE batch_id IS NULL AND statement LIKE '%"drop":%'`
	var text string
	rows, _ := tx.Query(ctx, `SELECT statement FROM audit.ledger`+isDrop+` UNION ALL SELECT statement FROM audit.ledger_queue`+isDrop)
	_, err = pgx.ForEachRow(rows, []any{&text}, func() error {
		if s, err := ledger.ParseStatement(text); err == nil && s.Drop != nil {
			drops = append(drops, *s.Drop)
		}
		return nil
	})
	return drops, err
}
