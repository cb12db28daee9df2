package retention

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/hold"
	"github.com/auditsink/auditsink/sink/postgres"
)

// holdType is the target type of a hold's own events.
const holdType = "LEGAL_HOLD"

// maxConditionBytes lets a hold's own event fit a record of Kafka's default size, also as JSON.
const maxConditionBytes = 512 << 10

var errNoReason = errors.New("--reason must say why")

// Placed is the result of PlaceHold.
type Placed struct {
	ID int64 `json:"id"`
	// Matched counts the events in Postgres that the hold covers so far.
	Matched int64 `json:"matched"`
	// Event is the own event that records it.
	Event string `json:"event"`
}

// PlaceHold adds a legal hold, and records that as an own event.
func PlaceHold(ctx context.Context, db *postgres.Store, s *filter.Selection, stopErasure bool, by event.Actor, reason string) (placed Placed, err error) {
	if strings.TrimSpace(reason) == "" {
		return placed, errNoReason
	}
	where, err := s.ForHold()
	if err != nil {
		return placed, err
	}
	h := &hold.Hold{Reason: escapeText(reason), From: s.Meant.From.Bound(), To: s.Meant.To.Bound(), StopErasure: stopErasure}
	err = asOwner(ctx, db, "place a hold", func(tx pgx.Tx) error {
		arguments, err := argumentTexts(where.Args)
		if err != nil {
			return err
		}
		// The text that is signed for is made here, and not by the database.
		h.Condition = filter.FillTemplate(where.Template(), arguments)
		if _, err := filter.ParseCondition(h.Condition); err != nil {
			return fmt.Errorf("a hold cannot keep this filter: %w", err)
		}
		if len(h.Condition) > maxConditionBytes {
			return fmt.Errorf("the hold's condition would have %d bytes, and the limit is %d: place several holds", len(h.Condition), maxConditionBytes)
		}
		if err := tx.QueryRow(ctx, `INSERT INTO audit.holds (during, condition, arguments, reason, placed_by, stop_erasure)
			VALUES (tstzrange($1, $2), $3, $4, $5, $6, $7) RETURNING hold_id`,
			h.From, h.To, where.Template(), arguments, h.Reason, escapeText(by.ID), stopErasure).Scan(&placed.ID); err != nil {
			return err
		}
		// However long the count takes, no month is dropped meanwhile: audit.drop_month needs a lock on
		// audit.holds, which the insert denies it.
		if _, err := tx.Exec(ctx, `SET LOCAL statement_timeout = 0`); err != nil {
			return err
		}
		if err := tx.QueryRow(ctx, `SELECT count(*) FROM audit.events WHERE `+where.SQL(), where.Args...).Scan(&placed.Matched); err != nil {
			return err
		}
		detail := h.Detail()
		detail["reason"], detail["matched"] = reason, formatInt(placed.Matched)
		own := event.Own(by, hold.Placed, holdType, formatInt(placed.ID), detail)
		placed.Event = own.EventID
		if _, err := tx.Exec(ctx, `UPDATE audit.holds SET event_id = $1 WHERE hold_id = $2`, own.EventID, placed.ID); err != nil {
			return err
		}
		return db.QueueOwn(ctx, tx, own)
	})
	return placed, err
}

func escapeText(s string) string {
	s, _ = avro.Escape(s)
	return s
}

// argumentTexts returns each argument in Postgres's text input format.
func argumentTexts(args []any) ([]string, error) {
	texts := make([]string, len(args))
	for i, arg := range args {
		switch arg := arg.(type) {
		case string:
			texts[i] = arg
		case time.Time:
			texts[i] = arg.UTC().Format(time.RFC3339Nano)
		case []string:
			texts[i] = arrayText(arg)
		case []uuid.UUID:
			texts[i] = arrayText(uuid.UUIDs(arg).Strings())
		default:
			return nil, fmt.Errorf("a hold cannot keep a filter's %T", arg)
		}
	}
	return texts, nil
}

var plainElement = regexp.MustCompile(`^[\w.:/@-]+$`)

func arrayText(values []string) string {
	elements := slices.Clone(values)
	for i, value := range values {
		if !plainElement.MatchString(value) || strings.EqualFold(value, "NULL") {
			elements[i] = `"` + strings.NewReplacer(`"`, `\"`, `\`, `\\`).Replace(value) + `"`
		}
	}
	return "{" + strings.Join(elements, ",") + "}"
}

// ReleaseHold orders the end of a legal hold, and returns the id of the own event that does. The hold
// binds until that is sealed.
func ReleaseHold(ctx context.Context, db *postgres.Store, id int64, by event.Actor, reason string) (string, error) {
	return release(ctx, db, by, reason, func(inForce hold.List) (*hold.Hold, error) {
		named := inForce.Where(func(h *hold.Hold) bool { return h.ID == id })
		if len(named) > 1 {
			// A restore gives the id of a hold that it lost to a later one.
			if named = named.Where(func(h *hold.Hold) bool { return !h.Lost }); len(named) != 1 {
				return nil, fmt.Errorf("several holds have the id %d: give the event of one to `auditsink retention hold dismiss`", id)
			}
		}
		if len(named) == 0 {
			return nil, fmt.Errorf("hold %d is not in force: `auditsink retention hold list` shows those that are", id)
		}
		return named[0], nil
	})
}

// DismissHold is ReleaseHold for a hold whose row is gone or changed. placed is the id of the event
// that placed it.
func DismissHold(ctx context.Context, db *postgres.Store, placed uuid.UUID, by event.Actor, reason string) (string, error) {
	return release(ctx, db, by, reason, func(inForce hold.List) (*hold.Hold, error) {
		for _, h := range inForce {
			if h.Lost && h.Event == placed {
				return h, nil
			}
		}
		return nil, fmt.Errorf("event %s is not that of a lost hold: `auditsink retention hold list` shows those with a note", placed)
	})
}

func release(ctx context.Context, db *postgres.Store, by event.Actor, reason string, choose func(inForce hold.List) (*hold.Hold, error)) (eventID string, err error) {
	if strings.TrimSpace(reason) == "" {
		return "", errNoReason
	}
	err = asOwner(ctx, db, "release a hold", func(tx pgx.Tx) error {
		holds, err := readHolds(ctx, db, tx)
		if err != nil {
			return err
		}
		h, err := choose(holds.InForce())
		if err != nil {
			return err
		}
		detail := map[string]string{"reason": reason, "placingEvent": ""}
		if h.Lost {
			detail["lost"] = "true"
		}
		if h.Event != uuid.Nil {
			detail["placingEvent"] = h.Event.String()
		}
		own := event.Own(by, hold.Released, holdType, formatInt(h.ID), detail)
		eventID = own.EventID
		switch _, waits, err := db.QueueOrder(ctx, tx, own); {
		case err != nil:
			return err
		case h.Event == uuid.Nil:
			_, err = tx.Exec(ctx, `UPDATE audit.holds SET released_at = now() WHERE hold_id = $1`, h.ID)
			return err
		case waits:
			return nil // it may be withdrawn, and once it is approved the ledger decides
		}
		_, err = tx.Exec(ctx, `UPDATE audit.holds SET released_at = now() WHERE event_id = $1`, h.Event)
		return err
	})
	return eventID, err
}

func readHolds(ctx context.Context, db *postgres.Store, tx pgx.Tx) (hold.List, error) {
	operators, err := db.Operators(ctx, tx)
	if err != nil {
		return nil, err
	}
	return postgres.ReadHolds(ctx, tx, operators)
}

// Holds returns the holds in force, or all there have been.
func Holds(ctx context.Context, db *postgres.Store, all bool) (holds hold.List, err error) {
	err = db.View(ctx, "list the holds", func(tx pgx.Tx) (err error) {
		holds, err = readHolds(ctx, db, tx)
		return err
	})
	if !all {
		holds = holds.InForce()
	}
	return holds, err
}
