package retention

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/hold"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/postgres"
)

// CarryOverJobs returns the job that puts the holds of release 6819828 into the ledger, or none
// without a signing key. It runs with retention off too, since a hold must be safe before retention
// is turned on. It repeats, as that release may place a hold while it runs beside this one.
func CarryOverJobs(s *config.Settings, db *postgres.Store, m *monitor.Monitor) []func(context.Context) error {
	if s.Ledger.SigningKeyFile == "" {
		return nil
	}
	const interval, timeout = 10 * time.Minute, time.Minute
	return []func(context.Context) error{m.Background("holds", interval, timeout, func(ctx context.Context) error {
		// The lock is kept until the events are sealed, so that instances that start together queue them once.
		_, err := db.Exclusive(ctx, "audit.holds", timeout, func() error {
			last, err := carryOver(ctx, db, event.Actor{Type: "SYSTEM", ID: s.Kafka.InstanceID})
			if err == nil && last != "" {
				_, err = awaitSealed(ctx, db, last)
			}
			return err
		})
		return err
	})}
}

// carryOver queues an own event for each hold in force whose terms the ledger lacks, and returns the
// id of the last. One that is queued twice does no harm: the first statement counts.
func carryOver(ctx context.Context, db *postgres.Store, by event.Actor) (last string, err error) {
	holds, err := Holds(ctx, db, false)
	if holds = holds.Where(func(h *hold.Hold) bool { return h.Uncarried }); err != nil || len(holds) == 0 {
		return "", err
	}
	err = db.Update(ctx, "carry the holds over", func(tx pgx.Tx) error {
		for _, h := range holds {
			detail := h.Detail()
			detail["placingEvent"], detail["placedBy"] = h.Event.String(), h.PlacedBy
			carried := event.Own(by, hold.CarriedOver, holdType, formatInt(h.ID), detail)
			if err := db.QueueOwn(ctx, tx, carried); err != nil {
				return err
			}
			last = carried.EventID
		}
		return nil
	})
	return last, err
}
