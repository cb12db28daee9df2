package postgres

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/schemas"
)

var (
	// errFenced means that a position is not where its writer last saw it.
	errFenced = errors.New("the position was moved by another instance")
	// ErrNewIncarnation means that Postgres may have lost commits since the snapshot.
	ErrNewIncarnation = errors.New("the server restarted, failed over or was restored")
)

// incarnation is the SQL for a position.Incarnation. A restore from a dump gives
// the table a new oid, and anything else that loses commits involves a new
// server process.
const incarnation = `(extract(epoch FROM pg_postmaster_start_time()) || '/' || 'audit.positions'::regclass::oid)`

// IncarnationSQL is incarnation, for a job that must know it within a transaction of its own.
const IncarnationSQL = incarnation

const isLog = `topic_id = $1 AND kafka_partition = $2 AND era = $3`

// Positions returns every position, in order of era, and the incarnation that
// they were read in.
func (s *Store) Positions(ctx context.Context) (positions []position.Position, current position.Incarnation, err error) {
	var batch pgx.Batch
	batch.Queue(`SELECT ` + incarnation).QueryRow(func(row pgx.Row) error { return row.Scan(&current) })
	batch.Queue(`SELECT kafka_topic, topic_id, kafka_partition, era, next_offset, leader_epoch, published_offset,
		coalesce(advanced_at, '0001-01-01Z'), coalesce(advanced_in, '')
		FROM audit.positions ORDER BY era`).Query(func(rows pgx.Rows) error {
		var p position.Position
		into := []any{&p.Topic, &p.TopicID, &p.Partition, &p.Era, &p.Next, &p.LeaderEpoch, &p.Published, &p.AdvancedAt, &p.AdvancedIn}
		_, err := pgx.ForEachRow(rows, into, func() error {
			positions = append(positions, p)
			return nil
		})
		return err
	})
	err = s.pool.SendBatch(ctx, &batch).Close()
	return positions, current, s.fail("read the positions", err)
}

// CheckIncarnation returns ErrNewIncarnation if Postgres may have lost commits since it was seen.
func (s *Store) CheckIncarnation(ctx context.Context, seen position.Incarnation) error {
	var current position.Incarnation
	err := s.pool.QueryRow(ctx, `SELECT `+incarnation).Scan(&current)
	if err == nil && current != seen {
		err = ErrNewIncarnation
	}
	return s.fail("confirm a stored batch", err)
}

// AddPositions saves positions, except those that another instance saved first.
func (s *Store) AddPositions(ctx context.Context, positions []position.Position) error {
	var batch pgx.Batch
	for _, p := range positions {
		queueAdd(&batch, p.Log, p.Next)
	}
	return s.fail("add positions", s.send(ctx, &batch))
}

func queueAdd(batch *pgx.Batch, l position.Log, offset int64) *pgx.QueuedQuery {
	return batch.Queue(`INSERT INTO audit.positions (topic_id, kafka_partition, era, kafka_topic, next_offset, published_offset)
		VALUES ($1, $2, $3, $4, $5, $5) ON CONFLICT DO NOTHING`, l.TopicID, l.Partition, l.Era, l.Topic, offset)
}

// Advance moves one position as part of a batch.
type Advance struct {
	position.Log
	// From is where the writer last saw it, and To where it goes.
	From, To    int64
	LeaderEpoch int32
	// Published is how far the writer knows the dispositions to be published.
	Published int64
	// Refill means that the records were published before Postgres lost them.
	Refill bool
}

// queueAdvance fences stale writers. Of two that saw the same position, the
// second waits for the first one's row lock, and then matches no row.
func queueAdvance(batch *pgx.Batch, a Advance) {
	batch.Queue(`UPDATE audit.positions
		SET next_offset = $5, leader_epoch = $6, published_offset = greatest(published_offset, $7),
		    advanced_at = CASE WHEN $8 THEN advanced_at ELSE now() END,
		    advanced_in = CASE WHEN $8 THEN advanced_in ELSE `+incarnation+` END,
		    pending_batches = CASE WHEN $7::bigint >= $5::bigint THEN '{}'
		                           WHEN $7 >= next_offset THEN ARRAY[currval('audit.batches_batch_id_seq')]
		                           ELSE pending_batches || currval('audit.batches_batch_id_seq') END
		WHERE `+isLog+` AND next_offset = $4`,
		a.TopicID, a.Partition, a.Era, a.From, a.To, a.LeaderEpoch, a.Published, a.Refill,
	).Exec(fenced(a.Log))
}

func fenced(l position.Log) func(pgconn.CommandTag) error {
	return func(tag pgconn.CommandTag) error {
		if tag.RowsAffected() != 1 {
			return fmt.Errorf("%s: %w", l, errFenced)
		}
		return nil
	}
}

// MarkPublished notes that a log's dispositions before offset are on the topics.
func (s *Store) MarkPublished(ctx context.Context, l position.Log, offset int64) error {
	var batch pgx.Batch
	batch.Queue(`UPDATE audit.positions
		SET published_offset = $4, pending_batches = CASE WHEN $4 = next_offset THEN '{}' ELSE pending_batches END
		WHERE `+isLog+` AND published_offset < $4 AND $4 <= next_offset`, l.TopicID, l.Partition, l.Era, offset)
	return s.fail("note what was published", s.send(ctx, &batch))
}

// AcceptGap moves a position past a gap, and queues the event that records it.
func (s *Store) AcceptGap(ctx context.Context, gap position.Gap, record *schemas.AuditEventV1) error {
	var batch pgx.Batch
	if gap.Truncated {
		next := gap.Log
		next.Era++
		queueAdd(&batch, next, gap.From).Exec(fenced(gap.Log))
	} else {
		queueAdd(&batch, gap.Log, gap.Next)
		batch.Queue(`UPDATE audit.positions SET next_offset = $5, leader_epoch = -1 WHERE `+isLog+` AND next_offset = $4`,
			gap.TopicID, gap.Partition, gap.Era, gap.From, gap.To).Exec(fenced(gap.Log))
	}
	return s.fail("accept the gap", s.sendWithOwn(ctx, &batch, record))
}
