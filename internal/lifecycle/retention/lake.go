package retention

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Why a month waits for the lake.
const (
	lakeLacksEvents     = "some of its events are not in the lake yet"
	lakeLacksAmendments = "one of its events was amended, and the lake has not followed yet"
)

// awaitLake returns the lake that a month of Postgres must be in, or nil if there is none. It sets
// m.Kept if there is one that it cannot look at.
func (r *Runner) awaitLake(ctx context.Context, m *Month) (*lakeView, error) {
	if r.lake != nil {
		view, kept, err := r.viewLake(ctx)
		m.Kept = kept
		return view, err
	}
	return nil, r.db.View(ctx, "look for a lake", func(tx pgx.Tx) error { return r.keepForUnknownLake(ctx, tx, m) })
}

// keepForUnknownLake sets m.Kept if the installation has a lake, whose URL this process lacks. Once
// a drop has named a lake, deleting the catalogue's rows no longer hides it.
func (r *Runner) keepForUnknownLake(ctx context.Context, tx pgx.Tx, m *Month) error {
	url, err := iceberg.Where(ctx, tx)
	if used, forgotten := r.lakeHistory(); url != "" || used.After(forgotten) {
		m.Kept = "this installation has a lake, and --lake-url is not set: set it, or give the lake up with `auditsink lake forget`"
	}
	return err
}

// lakeHistory returns when the ledger last spoke of a lake, and when one was last given up. The
// signed times decide, since an older order can be sealed again.
func (r *Runner) lakeHistory() (used, forgotten time.Time) {
	for _, s := range r.ledger.statements {
		if s.Drop != nil && s.Drop.Lake > 0 && s.Drop.Time.After(used) {
			used = s.Drop.Time
		}
	}
	return used, r.newestSigned(ledger.LakeForgotten).Time
}

// checkLakeHas sets the month's Kept unless the lake's files have each of the checked events, as
// the ledger's amendments leave it.
func (c *monthCheck) checkLakeHas(ctx context.Context, view *lakeView) error {
	// What the lake's own retention has dropped is not owed to it.
	maps.DeleteFunc(c.tallies.byBatch, func(index int64, _ tally) bool { return c.ledger.droppedFromLake(index, c.month.From) })
	for index := range c.tallies.byBatch {
		if index >= view.size {
			c.month.Kept = lakeLacksEvents
			return nil
		}
	}
	if len(c.tallies.byBatch) == 0 {
		return nil
	}
	found, err := c.tallyLake(ctx, view, func(index int64) bool { return c.tallies.byBatch[index].events > 0 }, func(e *event.Event) error {
		if !c.amendments[e.ID].Applied(e) {
			return lakeTampered("the lake lacks an amendment of event %s", e.ID)
		}
		return nil
	})
	if err != nil || c.month.Kept != "" {
		return err
	}
	return c.compareTallies(found, slices.Sorted(maps.Keys(c.tallies.byBatch)))
}

// keepIfLakeFellBehind looks for what has changed since the lake was checked. It runs once the drop
// has locked audit.events, so that no correction can come whose only copy would go with the month.
func (r *Runner) keepIfLakeFellBehind(ctx context.Context, tx pgx.Tx, checked *monthCheck) error {
	m := checked.month
	if r.lake == nil {
		return r.keepForUnknownLake(ctx, tx, m)
	}
	amended, err := amendedSince(ctx, tx, m, checked.sealed)
	if amended {
		m.Kept = lakeLacksAmendments
	}
	return err
}

// amendedSince reports whether an event of the month has an amend statement that is queued, or
// beyond a size of the ledger.
func amendedSince(ctx context.Context, tx pgx.Tx, m *Month, size int64) (amended bool, err error) {
	err = tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.event_ids WHERE event_time >= $2 AND event_time < $3
		AND event_id = ANY (ARRAY(SELECT (statement::jsonb #>> '{amend,event}')::uuid FROM (
			SELECT batch_id, statement FROM audit.ledger WHERE seq >= $1 UNION ALL SELECT batch_id, statement FROM audit.ledger_queue
		) s WHERE `+postgres.Amends+` IS NOT NULL)))`, size, m.From, m.to()).Scan(&amended)
	return amended, err
}

// ForgetLake gives the installation's lake up, so that retention and erasure no longer wait for it.
// It leaves the files alone, and returns the id of the own event that records it.
func ForgetLake(ctx context.Context, db *postgres.Store, by event.Actor, reason string) (eventID, url string, err error) {
	if strings.TrimSpace(reason) == "" {
		return "", "", errNoReason
	}
	drops, err := db.Drops(ctx)
	if err != nil {
		return "", "", err
	}
	err = asOwner(ctx, db, "give the lake up", func(tx pgx.Tx) (err error) {
		if url, err = iceberg.Where(ctx, tx); err != nil {
			return err
		}
		if url == "" && !slices.ContainsFunc(drops, func(d ledger.Drop) bool { return d.Lake > 0 }) {
			return errors.New("this installation has no lake")
		}
		own := event.Own(by, strings.TrimPrefix(ledger.LakeForgotten, event.OwnPrefix), "LAKE", "lake", map[string]string{"reason": reason, "url": url})
		own.Severity, eventID = "warning", own.EventID
		if err := db.QueueOwn(ctx, tx, own); err != nil {
			return err
		}
		return iceberg.Forget(ctx, tx)
	})
	return eventID, url, err
}
