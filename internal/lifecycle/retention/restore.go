package retention

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/sink/postgres"
)

// lostHolds is an SQL fragment that selects the events that placed a hold which has neither a
// row in audit.holds nor a release event. It filters on detail because that column is indexed
// and action is not.
const lostHolds = `audit.events e WHERE detail @> '{"legalHold": "placed"}' AND action = 'AUDITSINK_HOLD_PLACED'
	AND NOT EXISTS (SELECT FROM audit.holds h WHERE h.event_id = e.event_id)
	AND NOT EXISTS (SELECT FROM audit.events r WHERE r.target_id = e.target_id AND r.action = 'AUDITSINK_HOLD_RELEASED'
	                AND r.detail ->> 'placingEvent' = e.event_id::text)`

// checkNoHoldLost returns an error while a restore of the database may have lost a legal hold.
// A refill brings back a hold's event but not its row, so this first requires that no refill
// is due, and then looks for such events.
func (r *Runner) checkNoHoldLost(ctx context.Context) error {
	snapshot, err := position.Take(ctx, kadm.NewClient(r.kafka), r.db, r.settings.Kafka.Group, r.settings.Topics.Inputs())
	if err != nil {
		return fmt.Errorf("see whether Postgres needs a refill: %w", err)
	}
	if len(snapshot.Behind()) > 0 {
		return errors.New("nothing is removed while Postgres is behind the group, as it may lack a hold: let `auditsink run` refill it")
	}
	var lost []string
	if err := r.db.View(ctx, "look for lost holds", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT ARRAY(SELECT event_id::text FROM `+lostHolds+` ORDER BY event_time)`).Scan(&lost)
	}); err != nil || len(lost) == 0 {
		return err
	}
	return fmt.Errorf("nothing is removed, as a restore has lost the holds that these events placed: %s. "+
		"Read each with `auditsink query --event ID --format json`, place it again, and run `auditsink retention hold dismiss ID --reason TEXT`", strings.Join(lost, ", "))
}

// DismissHold records the release of a hold that a restore has lost. placed is the id of the
// event that placed it.
func DismissHold(ctx context.Context, db *postgres.Store, placed uuid.UUID, by event.Actor, reason string) error {
	if strings.TrimSpace(reason) == "" {
		return errNoReason
	}
	return asOwner(ctx, db, "dismiss a hold", func(tx pgx.Tx) error {
		var id string
		err := tx.QueryRow(ctx, `SELECT target_id FROM `+lostHolds+` AND event_id = $1`, placed).Scan(&id)
		if errors.Is(err, pgx.ErrNoRows) {
			return fmt.Errorf("event %s is not that of a lost hold: `auditsink retention run --dry-run` names those", placed)
		} else if err != nil {
			return err
		}
		return db.QueueOwn(ctx, tx, event.Own(by, "HOLD_RELEASED", "LEGAL_HOLD", id, map[string]string{"reason": reason, "placingEvent": placed.String(), "lost": "true"}))
	})
}
