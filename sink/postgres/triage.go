package postgres

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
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
	// Unretried, unless it is nil, has the only letters that match, by how often they had been retried when
	// they were read. One that was retried since may have another reason, and no longer matches.
	Unretried map[int][]uuid.UUID
}

func (f LetterFilter) where() *filter.Where {
	w := new(filter.Where)
	var named []string
	if len(f.RecordIDs) > 0 {
		named = append(named, "record_id = ANY ("+w.Arg(f.RecordIDs)+")")
	}
	if len(f.Coordinates) > 0 {
		named = append(named, "concat_ws('/', kafka_topic, kafka_partition, kafka_offset) = ANY ("+w.Arg(f.Coordinates)+")")
	}
	if len(named) > 0 {
		w.And(strings.Join(named, " OR "))
	}
	oneOf := func(column string, values []string) {
		if len(values) > 0 {
			w.And(column + " = ANY (" + w.Arg(values) + ")")
		}
	}
	oneOf("reason", f.Reasons)
	oneOf("kafka_topic", f.Topics)
	oneOf("state", f.States)
	if f.From != nil {
		w.And("refused_at >= " + w.Arg(f.From))
	}
	if f.To != nil {
		w.And("refused_at < " + w.Arg(f.To))
	}
	if f.Unretried != nil {
		// Postgres hashes such lists. With stale statistics, a join could compare each row with each id.
		terms := []string{"false"}
		for retries, ids := range f.Unretried {
			terms = append(terms, "retries = "+w.Arg(retries)+" AND record_id = ANY ("+w.Arg(ids)+")")
		}
		w.And(strings.Join(terms, " OR "))
	}
	return w
}

// LetterPlace is a dead letter's place in a list, which has the newest first.
type LetterPlace struct {
	RefusedAt time.Time
	RecordID  uuid.UUID
}

// DeadLetters returns the newest dead letters that match, without their records. Given a place,
// it starts after that.
func (s *Store) DeadLetters(ctx context.Context, f LetterFilter, after *LetterPlace, limit int) ([]*event.DeadLetter, error) {
	w := f.where()
	if after != nil {
		w.And("(refused_at, record_id) < (" + w.Arg(after.RefusedAt) + ", " + w.Arg(after.RecordID) + ")")
	}
	query := `SELECT ` + letterColumns + ` FROM audit.dead_letters WHERE ` + w.SQL() + ` ORDER BY refused_at DESC, record_id DESC LIMIT ` + w.Arg(limit)
	rows, _ := s.pool.Query(ctx, query, w.Args...)
	letters, err := pgx.CollectRows(rows, scanLetter)
	return letters, s.fail("list dead letters", err)
}

// EachLetterToDecode calls fn with each dead letter that matches, in no order. A letter has its
// headers and value if it is neither sealed nor refused for one of the hopeless reasons.
func (s *Store) EachLetterToDecode(ctx context.Context, f LetterFilter, hopeless []string, fn func(*event.DeadLetter) error) error {
	w := f.where()
	wanted := `form <> 'sealed' AND reason <> ALL (` + w.Arg(hopeless) + `)`
	return s.eachLetter(ctx, fn, `SELECT `+letterColumns+`, NULL::bytea, CASE WHEN `+wanted+` THEN nullif(headers, '[]') END,
		CASE WHEN `+wanted+` THEN value END FROM audit.dead_letters WHERE `+w.SQL(), w.Args...)
}

// LetterCount is how many dead letters share a reason and a state.
type LetterCount struct {
	Reason string `json:"reason"`
	State  string `json:"state"`
	Count  int64  `json:"count"`
}

// CountDeadLetters counts the dead letters that match.
func (s *Store) CountDeadLetters(ctx context.Context, f LetterFilter) ([]LetterCount, error) {
	w := f.where()
	rows, _ := s.pool.Query(ctx, `SELECT reason, state, count(*) FROM audit.dead_letters WHERE `+w.SQL()+`
		GROUP BY 1, 2 ORDER BY 1, 2`, w.Args...)
	counts, err := pgx.CollectRows(rows, pgx.RowToStructByPos[LetterCount])
	return counts, s.fail("count dead letters", err)
}

// DiscardDeadLetters marks the matching letters as discarded, and returns their record ids. The
// same transaction queues the own event that record builds from their number.
func (s *Store) DiscardDeadLetters(ctx context.Context, f LetterFilter, record func(n int) *schemas.AuditEventV1) (letters []uuid.UUID, err error) {
	w := f.where()
	err = s.inTransaction(ctx, func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, `UPDATE audit.dead_letters SET state = 'discarded' WHERE `+w.SQL()+` RETURNING record_id`, w.Args...)
		if letters, err = pgx.CollectRows(rows, pgx.RowTo[uuid.UUID]); err != nil || len(letters) == 0 {
			return err
		}
		return s.QueueOwn(ctx, tx, record(len(letters)))
	})
	return letters, s.fail("discard dead letters", err)
}

// RetryDeadLetters orders a retry of the matching letters, and returns their record ids. The order
// is the own event that record builds from their number, to which this adds their Merkle root. It
// takes one transaction, so a caller that is killed has done all of it or none.
func (s *Store) RetryDeadLetters(ctx context.Context, f LetterFilter, record func(n int) *schemas.AuditEventV1) (letters []uuid.UUID, err error) {
	w := f.where()
	err = s.inTransaction(ctx, func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, `WITH marked AS (UPDATE audit.dead_letters SET state = 'retrying' WHERE `+w.SQL()+` RETURNING record_id)
			SELECT record_id FROM marked ORDER BY record_id`, w.Args...)
		if letters, err = pgx.CollectRows(rows, pgx.RowTo[uuid.UUID]); err != nil || len(letters) == 0 {
			return err
		}
		order, tree := record(len(letters)), ledger.NewLetterTree(letters)
		order.Detail = append(order.Detail, schemas.Attribute{Key: event.RetryRootKey, Value: tree.Root().String()})
		order.Detail.Sort()
		orderID, err := uuid.Parse(order.EventID)
		if err != nil {
			return err
		}
		if err := s.QueueOwn(ctx, tx, order); err != nil {
			return err
		}
		_, err = tx.CopyFrom(ctx, pgx.Identifier{"audit", "outbox"}, []string{"request"}, pgx.CopyFromSlice(len(letters), func(i int) ([]any, error) {
			proof, err := tree.Prove(int64(i))
			return []any{event.RetryRequest{Version: event.RequestVersion, Retry: letters[i], Order: orderID, Index: int64(i), Proof: proof}}, err
		}))
		return err
	})
	return letters, s.fail("retry dead letters", err)
}

// RetryOrder returns the stored event that orders a retry, or nil. Given no id, it returns the last
// such event before a request's place on the internal topic.
func (s *Store) RetryOrder(ctx context.Context, id uuid.UUID, request event.Coordinates) (*event.Event, error) {
	query, args := EventsByID(`SELECT $1::uuid`), []any{id}
	if id == uuid.Nil {
		// Such an event has no target id, which lets the index on the target find it.
		query = `SELECT ` + EventColumns + ` FROM audit.events WHERE target_id IS NULL AND target_type = 'DEAD_LETTERS' AND action = $1
			AND kafka_topic = $2 AND kafka_offset < $3 ORDER BY batch_id DESC, kafka_offset DESC LIMIT 1`
		args = []any{event.RetriedAction, request.Topic, request.Offset}
	}
	rows, _ := s.pool.Query(ctx, query, args...)
	found, err := pgx.CollectRows(rows, ScanEvent)
	if _, malformed := errors.AsType[*MalformedError](err); malformed {
		return nil, nil
	} else if err != nil || len(found) == 0 {
		return nil, s.fail("look for the order of a retry", err)
	}
	return found[0], nil
}
