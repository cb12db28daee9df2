package retention

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/sink/topics"
)

// tombstoneWriter writes tombstones for the events of dropped months. It finds the events by
// scanning the events topic, which is called a sweep. So it needs no list of dropped ids, and
// each tombstone goes to its record's partition even if partitions were added since. The
// consumer that maintains the latest topic passes the tombstones on to that topic.
type tombstoneWriter struct {
	*Runner
	producer   *kgo.Client
	drops      []int64
	partitions int
	tombstones int64
}

// sweep scans the events topic for the drops that are not swept yet, starting at the offsets
// that the last sweep saved. After a crash a few tombstones are written twice, which is
// harmless.
func (r *Runner) sweep(ctx context.Context, result *Result) (err error) {
	s := &tombstoneWriter{Runner: r}
	if err := r.db.View(ctx, "list the drops", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT ARRAY(SELECT drop_id FROM audit.drops WHERE swept_at IS NULL)`).Scan(&s.drops)
	}); err != nil || len(s.drops) == 0 {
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

// writeTombstones writes tombstones for those records whose events Postgres has dropped. A
// record's key is its event's id.
func (s *tombstoneWriter) writeTombstones(ctx context.Context, records []*kgo.Record) error {
	byID := map[[16]byte]*kgo.Record{}
	var ids [][16]byte
	for _, r := range records {
		if id, err := uuid.ParseBytes(r.Key); err == nil && r.Value != nil {
			byID[id], ids = r, append(ids, id)
		}
	}
	var tombstones []*kgo.Record
	if err := s.db.View(ctx, "look for dropped events", func(tx pgx.Tx) error {
		var id [16]byte
		var eventTime time.Time
		rows, _ := tx.Query(ctx, `SELECT event_id, event_time FROM audit.event_ids i WHERE event_id = ANY ($1)
			AND EXISTS (SELECT FROM audit.drops WHERE drop_id = ANY ($2) AND during @> i.event_time)
			AND NOT EXISTS (SELECT FROM audit.events e WHERE e.event_time = i.event_time AND e.event_id = i.event_id OFFSET 0)`, ids, s.drops)
		_, err := pgx.ForEachRow(rows, []any{&id, &eventTime}, func() error {
			tombstones = append(tombstones, topics.Tombstones(byID[id], eventTime, s.partitions)...)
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
