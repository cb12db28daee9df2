package retention

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/sink/topics"
)

// tombstoneWriter writes tombstones for the events of dropped months. It finds the events by
// scanning the events topic, which is called a sweep. So it needs no list of dropped ids, and
// each tombstone goes to its record's partition even if partitions were added since. The
// consumer that maintains the latest topic passes the tombstones on to that topic.
type tombstoneWriter struct {
	*Runner
	producer *kgo.Client
	// drops are rows of audit.drops, and signed the statements of their months.
	drops      []int64
	signed     []*ledger.Drop
	partitions int
	tombstones int64
}

// sweep scans the events topic for the drops that are not swept yet, starting at the offsets
// that the last sweep saved. After a crash a few tombstones are written twice, which is
// harmless.
func (r *Runner) sweep(ctx context.Context, result *Result) (err error) {
	s := &tombstoneWriter{Runner: r}
	if err := s.findDrops(ctx); err != nil || len(s.drops) == 0 {
		return err
	}
	if s.producer, err = connect.Kafka(r.settings.Kafka, kgo.RecordPartitioner(kgo.ManualPartitioner())); err != nil {
		return err
	}
	defer s.producer.Close()
	defer func() { result.Tombstones = s.tombstones }()

	// Only published events are dropped, so all of them lie before these ends.
	topic := r.settings.Topics.Events
	admin := kadm.NewClient(s.producer)
	starts, err := admin.ListStartOffsets(ctx, topic)
	ends, err2 := admin.ListEndOffsets(ctx, topic)
	if err := errors.Join(err, err2, starts.Error(), ends.Error()); err != nil {
		return fmt.Errorf("list the offsets of %s: %w", topic, err)
	}
	s.partitions = len(ends[topic])
	for _, end := range ends.Offsets().Sorted() {
		if err := s.sweepPartition(ctx, end.Partition, starts[topic][end.Partition].Offset, end.At); err != nil {
			return err
		}
	}
	return r.db.Update(ctx, "finish a sweep", func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, `UPDATE audit.drops SET swept_at = now() WHERE drop_id = ANY ($1)`, s.drops)
		return err
	})
}

// findDrops finds the rows of audit.drops that are not swept. A row only asks for a sweep: what gets a
// tombstone is up to the signed statements of its month.
func (s *tombstoneWriter) findDrops(ctx context.Context) error {
	type row struct {
		ID   int64
		From *time.Time
	}
	var unswept []row
	var queued []ledger.Statement
	// The queue is read before the ledger, so that a statement on its way between them is not missed.
	if err := s.db.View(ctx, "list the drops", func(tx pgx.Tx) (err error) {
		rows, _ := tx.Query(ctx, `SELECT drop_id, lower(during) FROM audit.drops WHERE swept_at IS NULL`)
		if unswept, err = pgx.CollectRows(rows, pgx.RowToStructByPos[row]); err != nil {
			return err
		}
		var text string
		var signature []byte
		rows, _ = tx.Query(ctx, `SELECT statement, signature FROM audit.ledger_queue WHERE batch_id IS NULL`)
		_, err = pgx.ForEachRow(rows, []any{&text, &signature}, func() error {
			if statement, err := ledger.ParseStatement(text); err == nil && statement.Drop != nil && s.ledger.keys.SignedStatement(text, signature) {
				queued = append(queued, statement)
			}
			return nil
		})
		return err
	}); err != nil || len(unswept) == 0 {
		return err
	}
	if err := s.ledger.refresh(ctx, s.db); err != nil {
		return err
	}
	for _, row := range unswept {
		before := len(s.signed)
		for _, statement := range slices.Concat(s.ledger.statements, queued) {
			if drop := statement.Drop; drop != nil && statement.Ledger == s.ledger.id && row.From != nil && drop.From.Equal(*row.From) {
				s.signed = append(s.signed, drop)
			}
		}
		if len(s.signed) > before {
			s.drops = append(s.drops, row.ID)
		} else {
			s.log.Warn("a row of audit.drops has no signed statement, and gets no tombstones: run `auditsink verify`", "drop", row.ID)
		}
	}
	return nil
}

func (s *tombstoneWriter) sweepPartition(ctx context.Context, partition int32, from, to int64) error {
	key := formatInt(int64(partition))
	if err := s.db.View(ctx, "read the sweep's position", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT greatest($3::bigint, min(coalesce((swept_offsets ->> $2::text)::bigint, 0))) FROM audit.drops WHERE drop_id = ANY ($1)`,
			s.drops, key, from).Scan(&from)
	}); err != nil {
		return err
	}
	for from < to {
		step, cancel := context.WithTimeout(ctx, 30*time.Second)
		records, next, err := topics.Fetch(step, s.producer, s.settings.Topics.Events, partition, from, to)
		if err == nil {
			err = s.writeTombstones(step, records)
		}
		cancel()
		if err != nil {
			return err
		}
		from = next
		if err := s.db.Update(ctx, "note the sweep's position", func(tx pgx.Tx) error {
			_, err := tx.Exec(ctx, `UPDATE audit.drops SET swept_offsets = swept_offsets || jsonb_build_object($2::text, $3::bigint) WHERE drop_id = ANY ($1)`, s.drops, key, from)
			return err
		}); err != nil {
			return err
		}
	}
	return nil
}

// dropped reports whether a signed drop covers a record, by what Kafka has of it. A late event that
// was published after the drop is not covered.
func (s *tombstoneWriter) dropped(r *kgo.Record, eventTime time.Time) bool {
	return slices.ContainsFunc(s.signed, func(d *ledger.Drop) bool {
		return d.Covers(0, eventTime) && (d.Time.IsZero() || r.Timestamp.Before(d.Time))
	})
}

// writeTombstones writes tombstones for those records that a drop covers, unless Postgres still has
// the event.
func (s *tombstoneWriter) writeTombstones(ctx context.Context, records []*kgo.Record) error {
	byID := map[uuid.UUID][]*kgo.Record{}
	for _, r := range records {
		e, ours := topics.Outline(r)
		if eventTime := time.UnixMicro(e.Micros); ours && r.Value != nil && s.dropped(r, eventTime) {
			byID[e.ID] = topics.Tombstones(r, eventTime, s.partitions)
		}
	}
	if len(byID) == 0 {
		return nil
	}
	var tombstones []*kgo.Record
	if err := s.db.View(ctx, "look for dropped events", func(tx pgx.Tx) error {
		var id uuid.UUID
		rows, _ := tx.Query(ctx, `SELECT event_id FROM audit.event_ids i WHERE event_id = ANY ($1)
			AND NOT EXISTS (SELECT FROM audit.events e WHERE e.event_time = i.event_time AND e.event_id = i.event_id OFFSET 0)`, slices.Collect(maps.Keys(byID)))
		_, err := pgx.ForEachRow(rows, []any{&id}, func() error {
			tombstones = append(tombstones, byID[id]...)
			delete(byID, id)
			return nil
		})
		return err
	}); err != nil {
		return err
	}
	if err := topics.Produce(ctx, s.producer, tombstones); err != nil {
		return err
	}
	s.tombstones += int64(len(tombstones))
	return nil
}
