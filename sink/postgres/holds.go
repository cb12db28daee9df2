package postgres

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/hold"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/schemas"
)

// aboutHolds selects at least the statements that hold.Sources needs. It is the predicate of the
// index ledger_about_holds.
const aboutHolds = `batch_id IS NULL AND (strpos(statement, 'AUDITSINK_HOLD_') > 0 OR strpos(statement, '"drop":') > 0)`

// HoldsInForce returns the legal holds that bind. It takes the ledger as the database shows it.
func HoldsInForce(ctx context.Context, tx pgx.Tx, operators ledger.Operators) (hold.List, error) {
	holds, err := ReadHolds(ctx, tx, operators)
	return holds.InForce(), err
}

// ReadHolds is HoldsInForce, with the holds that were released too.
func ReadHolds(ctx context.Context, tx pgx.Tx, operators ledger.Operators) (hold.List, error) {
	s := &hold.Sources{Operators: operators}
	err := tx.QueryRow(ctx, `SELECT NOT EXISTS (SELECT FROM audit.ledger)`).Scan(&s.Keyless)
	if err == nil {
		s.Sealed, err = readStatements(ctx, tx, `SELECT statement FROM audit.ledger WHERE `+aboutHolds+` ORDER BY seq`)
	}
	if err != nil {
		return nil, err
	}
	return CompleteHolds(ctx, tx, s)
}

// CompleteHolds adds the rows, the own events and the queued statements to sources that have the
// sealed ones, and returns all holds. Each also matches by what its words mean in today's catalogue.
func CompleteHolds(ctx context.Context, tx pgx.Tx, s *hold.Sources) (holds hold.List, err error) {
	if s.Queued, err = readStatements(ctx, tx, `SELECT statement FROM audit.ledger_queue WHERE `+aboutHolds+` ORDER BY id`); err != nil {
		return nil, err
	}
	rows, _ := tx.Query(ctx, `SELECT hold_id, condition, array_replace(arguments, NULL, ''), reason, placed_by, placed_at, released_at, event_id,
			CASE WHEN isfinite(lower(during)) THEN lower(during) END, CASE WHEN isfinite(upper(during)) THEN upper(during) END,
			stop_erasure IS TRUE, EXISTS (SELECT FROM audit.event_ids i WHERE i.event_id = h.event_id)
		FROM audit.holds h ORDER BY hold_id`)
	if s.Rows, err = pgx.CollectRows(rows, scanHold); err != nil {
		return nil, err
	}
	if s.Events, err = readHoldEvents(ctx, tx); err != nil {
		return nil, err
	}
	if holds = s.Holds(); len(holds) == 0 {
		return nil, nil
	}
	vocabulary, err := ReadVocabulary(ctx, tx, new(filter.Filter))
	holds.Widen(vocabulary)
	return holds, err
}

func scanHold(row pgx.CollectableRow) (*hold.Hold, error) {
	h := new(hold.Hold)
	var template string
	var arguments []string
	var placing uuid.NullUUID
	err := row.Scan(&h.ID, &template, &arguments, &h.Reason, &h.PlacedBy, &h.PlacedAt, &h.ReleasedAt, &placing, &h.From, &h.To, &h.StopErasure, &h.Uncarried)
	h.Condition, h.Event = filter.FillTemplate(template, arguments), placing.UUID
	return h, err
}

func readStatements(ctx context.Context, tx pgx.Tx, query string) (statements []ledger.Statement, err error) {
	var text string
	rows, _ := tx.Query(ctx, query)
	_, err = pgx.ForEachRow(rows, []any{&text}, func() error {
		// verify reports one that cannot be read.
		if s, err := ledger.ParseStatement(text); err == nil {
			statements = append(statements, s)
		}
		return nil
	})
	return statements, err
}

// readHoldEvents finds the events by detail and by target, which unlike action have an index.
func readHoldEvents(ctx context.Context, tx pgx.Tx) (events []*event.Event, err error) {
	rows, _ := tx.Query(ctx, `WITH placed AS MATERIALIZED (SELECT * FROM audit.events WHERE detail @> '{"legalHold": "placed"}' AND action = ANY ($1)),
		released AS (SELECT * FROM audit.events WHERE action = $2
			AND target_id = ANY (ARRAY(SELECT target_id FROM placed UNION SELECT hold_id::text FROM audit.holds)))
		SELECT `+EventColumns+` FROM (TABLE placed UNION ALL TABLE released) own WHERE origin = $3 ORDER BY event_time`,
		[]string{event.OwnPrefix + hold.Placed, event.OwnPrefix + hold.CarriedOver}, event.OwnPrefix+hold.Released, schemas.OriginAuditsink)
	defer rows.Close()
	for rows.Next() {
		e, err := ScanEvent(rows)
		if _, malformed := errors.AsType[*MalformedError](err); err != nil && !malformed {
			return nil, err
		}
		events = append(events, e)
	}
	return events, rows.Err()
}

// HoldsOnLetter returns those of the holds that cover a dead letter: it was refused in their time
// range, and its bytes cannot be read or have the ids that they ask for.
func HoldsOnLetter(ctx context.Context, tx pgx.Tx, holds hold.List, recordID uuid.UUID) (hold.List, error) {
	if len(holds) == 0 {
		return nil, nil
	}
	var refusedAt time.Time
	var readable bool
	var value []byte
	err := tx.QueryRow(ctx, `SELECT refused_at, form IN ('original', 'protected'), value FROM audit.dead_letters WHERE record_id = $1`, recordID).
		Scan(&refusedAt, &readable, &value)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, nil
	}
	// An id cannot be seen in gzip, or in a framed record in base64, both of which redact unpacks.
	readable = readable && !bytes.HasPrefix(value, []byte{0x1f, 0x8b}) && !bytes.HasPrefix(value, []byte("AAAA"))
	return holds.Where(func(h *hold.Hold) bool { return h.Spans(refusedAt) && (!readable || h.Match.MayBeAbout(value)) }), err
}

// erasureRefusal refuses an order that would cross a hold which stops erasure. found has the order's
// event as it is before, unless only an archive still has that.
func erasureRefusal(ctx context.Context, tx pgx.Tx, holds hold.List, order *event.Order, found []*event.Event) (_ *schemas.Refusal, err error) {
	holds = holds.Where(func(h *hold.Hold) bool { return h.StopErasure })
	var crossed hold.List
	if order.Letter != uuid.Nil {
		crossed, err = HoldsOnLetter(ctx, tx, holds, order.Letter)
	}
	if len(order.Fields) > 0 {
		for _, e := range found {
			crossed = slices.Concat(crossed, holds.OnEvent(e))
		}
	}
	if err != nil || len(crossed) == 0 {
		return nil, err
	}
	return schemas.Refuse(schemas.ReasonInvalidField, "redaction: legal hold %d stops erasure", crossed[0].ID), nil
}
