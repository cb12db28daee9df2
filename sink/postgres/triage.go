package postgres

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

// LetterFilter selects dead letters. An empty list allows every value.
type LetterFilter struct {
	RecordIDs []uuid.UUID
	// Coordinates have the form TOPIC/PARTITION/OFFSET. A letter matches if it is
	// named either here or in RecordIDs.
	Coordinates []string
	Reasons     []string
	Topics      []string
	States      []string
	// From and To bound the time of the first refusal, unless they are nil.
	From, To *time.Time
}

const letterMatches = `(coalesce(cardinality($1::uuid[]), 0) + coalesce(cardinality($2::text[]), 0) = 0
	     OR record_id = ANY ($1) OR concat_ws('/', kafka_topic, kafka_partition, kafka_offset) = ANY ($2))
	AND (coalesce(cardinality($3::text[]), 0) = 0 OR reason = ANY ($3))
	AND (coalesce(cardinality($4::text[]), 0) = 0 OR kafka_topic = ANY ($4))
	AND (coalesce(cardinality($5::text[]), 0) = 0 OR state = ANY ($5))
	AND ($6::timestamptz IS NULL OR refused_at >= $6) AND ($7::timestamptz IS NULL OR refused_at < $7)`

func (f LetterFilter) args(more ...any) []any {
	return append([]any{f.RecordIDs, f.Coordinates, f.Reasons, f.Topics, f.States, f.From, f.To}, more...)
}

// DeadLetters returns the newest dead letters that match, without their records.
func (s *Store) DeadLetters(ctx context.Context, f LetterFilter, limit int) ([]*event.DeadLetter, error) {
	rows, _ := s.pool.Query(ctx, `SELECT `+letterColumns+` FROM audit.dead_letters WHERE `+letterMatches+`
		ORDER BY refused_at DESC, record_id DESC LIMIT $8`, f.args(limit)...)
	letters, err := pgx.CollectRows(rows, scanLetter)
	return letters, s.fail("list dead letters", err)
}

// LetterCount is how many dead letters share a reason and a state.
type LetterCount struct {
	Reason string `json:"reason"`
	State  string `json:"state"`
	Count  int64  `json:"count"`
}

// CountDeadLetters counts the dead letters that match.
func (s *Store) CountDeadLetters(ctx context.Context, f LetterFilter) ([]LetterCount, error) {
	rows, _ := s.pool.Query(ctx, `SELECT reason, state, count(*) FROM audit.dead_letters WHERE `+letterMatches+`
		GROUP BY 1, 2 ORDER BY 1, 2`, f.args()...)
	counts, err := pgx.CollectRows(rows, pgx.RowToStructByPos[LetterCount])
	return counts, s.fail("count dead letters", err)
}

// MoveDeadLetters puts the matching letters into the state retrying or discarded, and
// returns their record ids. One transaction changes them, queues a request for each retry,
// and queues the own event that record builds from their number. So a caller that is
// killed has done all of it or none.
func (s *Store) MoveDeadLetters(ctx context.Context, f LetterFilter, state string, record func(n int) *schemas.AuditEventV1) (moved []uuid.UUID, err error) {
	err = s.inTransaction(ctx, func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, `UPDATE audit.dead_letters SET state = $8 WHERE `+letterMatches+` RETURNING record_id`, f.args(state)...)
		if moved, err = pgx.CollectRows(rows, pgx.RowTo[uuid.UUID]); err != nil || len(moved) == 0 {
			return err
		}
		if err := s.QueueOwn(ctx, tx, record(len(moved))); err != nil || state != event.StateRetrying {
			return err
		}
		_, err = tx.Exec(ctx, `INSERT INTO audit.outbox (request)
			SELECT jsonb_build_object('version', $1::int, 'retry', id) FROM unnest($2::uuid[]) id ORDER BY id`, event.RequestVersion, moved)
		return err
	})
	return moved, s.fail("change dead letters", err)
}
