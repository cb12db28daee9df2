package retention

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Hold is a legal hold. Until it is released, retention keeps each month that has a matching
// event.
type Hold struct {
	ID int64 `json:"id"`
	// Condition is in SQL, on audit.events.
	Condition  string     `json:"condition"`
	Reason     string     `json:"reason"`
	PlacedBy   string     `json:"placedBy"`
	PlacedAt   time.Time  `json:"placedAt"`
	ReleasedAt *time.Time `json:"releasedAt,omitempty"`
}

var errNoReason = errors.New("--reason must say why")

var placeholder = regexp.MustCompile(`\$(\d+)`)

// templateOf turns a condition into a template for Postgres's format(), with %1$L for $1. The
// values are stored separately and quoted by format(), so they can never become SQL.
func templateOf(where *filter.Where) string {
	return placeholder.ReplaceAllString(strings.ReplaceAll(where.SQL(), "%", "%%"), `%${1}$$L`)
}

// Placed is the result of PlaceHold.
type Placed struct {
	ID int64 `json:"id"`
	// Matched counts the events in Postgres that the hold covers so far.
	Matched int64 `json:"matched"`
}

// PlaceHold adds a legal hold, and records that as an own event.
func PlaceHold(ctx context.Context, db *postgres.Store, s *filter.Selection, by event.Actor, reason string) (hold Placed, err error) {
	if strings.TrimSpace(reason) == "" {
		return hold, errNoReason
	}
	where := s.Where()
	err = asOwner(ctx, db, "place a hold", func(tx pgx.Tx) error {
		arguments, err := argumentTexts(ctx, tx, where.Args)
		if err != nil {
			return err
		}
		var condition string
		if err := tx.QueryRow(ctx, `INSERT INTO audit.holds (during, condition, arguments, reason, placed_by)
			VALUES (tstzrange($1, $2), $3, $4, $5, $6) RETURNING hold_id, format(condition, VARIADIC arguments)`,
			s.Meant.From.Bound(), s.Meant.To.Bound(), templateOf(where), arguments, escapeText(reason), escapeText(by.ID)).Scan(&hold.ID, &condition); err != nil {
			return err
		}
		// The count uses the very text that retention will. However long it takes, no month is
		// dropped meanwhile: audit.drop_month needs a lock on audit.holds, which the insert denies it.
		if _, err := tx.Exec(ctx, `SET LOCAL statement_timeout = 0`); err != nil {
			return err
		}
		if err := tx.QueryRow(ctx, `SELECT count(*) FROM audit.events WHERE `+condition).Scan(&hold.Matched); err != nil {
			return err
		}
		placed := event.Own(by, "HOLD_PLACED", "LEGAL_HOLD", formatInt(hold.ID), map[string]string{
			"reason": reason, "condition": condition, "legalHold": "placed", "matched": formatInt(hold.Matched),
		})
		if _, err := tx.Exec(ctx, `UPDATE audit.holds SET event_id = $1 WHERE hold_id = $2`, placed.EventID, hold.ID); err != nil {
			return err
		}
		return db.QueueOwn(ctx, tx, placed)
	})
	return hold, err
}

func escapeText(s string) string {
	s, _ = avro.Escape(s)
	return s
}

// argumentTexts returns each argument in Postgres's text input format.
func argumentTexts(ctx context.Context, tx pgx.Tx, args []any) ([]string, error) {
	texts := make([]string, len(args))
	for i, arg := range args {
		var err error
		switch arg := arg.(type) {
		case string:
			texts[i] = arg
		case time.Time:
			texts[i] = arg.UTC().Format(time.RFC3339Nano)
		case []string:
			err = tx.QueryRow(ctx, `SELECT $1::text[]::text`, arg).Scan(&texts[i])
		case []uuid.UUID:
			err = tx.QueryRow(ctx, `SELECT $1::uuid[]::text`, arg).Scan(&texts[i])
		default:
			err = fmt.Errorf("a hold cannot keep a filter's %T", arg)
		}
		if err != nil {
			return nil, err
		}
	}
	return texts, nil
}

// ReleaseHold ends a legal hold, and records that as an own event.
func ReleaseHold(ctx context.Context, db *postgres.Store, id int64, by event.Actor, reason string) error {
	if strings.TrimSpace(reason) == "" {
		return errNoReason
	}
	return asOwner(ctx, db, "release a hold", func(tx pgx.Tx) error {
		var placed string
		err := tx.QueryRow(ctx, `UPDATE audit.holds SET released_at = now() WHERE hold_id = $1 AND released_at IS NULL
			RETURNING coalesce(event_id::text, '')`, id).Scan(&placed)
		if errors.Is(err, pgx.ErrNoRows) {
			return fmt.Errorf("hold %d is not in force: `auditsink retention hold list` shows those that are", id)
		} else if err != nil {
			return err
		}
		return db.QueueOwn(ctx, tx, event.Own(by, "HOLD_RELEASED", "LEGAL_HOLD", formatInt(id), map[string]string{"reason": reason, "placingEvent": placed}))
	})
}

// Holds returns the holds in force, or all there have been.
func Holds(ctx context.Context, db *postgres.Store, all bool) (holds []Hold, err error) {
	err = db.View(ctx, "list the holds", func(tx pgx.Tx) (err error) {
		rows, _ := tx.Query(ctx, `SELECT hold_id, format(condition, VARIADIC arguments), reason, placed_by, placed_at, released_at
			FROM audit.holds WHERE $1 OR released_at IS NULL ORDER BY hold_id`, all)
		holds, err = pgx.CollectRows(rows, pgx.RowToStructByPos[Hold])
		return err
	})
	return holds, err
}
