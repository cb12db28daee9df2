package retention

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/hold"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// dropLakeMonths applies --lake-retention. It removes no file: it signs a statement for each month
// that may go, and the lake removes the rows when it takes that in. So a kill leaves either nothing
// or a record that the next sync acts on, and a lake that is built anew leaves the month out.
func (r *Runner) dropLakeMonths(ctx context.Context, result *Result, dry bool) error {
	keep := r.settings.Lake.Retention.Duration
	if keep == 0 {
		return nil
	}
	holds, err := r.review(ctx)
	if err == nil && !dry {
		err = r.checkSignedLakePolicy()
	}
	if err != nil {
		return err
	}
	view, unusable, err := r.viewLake(ctx)
	if err != nil || unusable == lakeLacksEvents {
		return err
	} else if unusable != "" {
		return fmt.Errorf("--lake-retention was not applied, as %s", unusable)
	}
	r.forgetHeld(holds)
	rowsByMonth := map[time.Time]int64{}
	for _, file := range view.table.Files {
		rowsByMonth[file.Month.UTC()] += file.Rows
	}
	for _, from := range r.mayHaveLostLakeDrops(holds) {
		if _, has := rowsByMonth[from]; !has {
			rowsByMonth[from] = 0
		}
	}
	var errs []error
	for _, from := range slices.SortedFunc(maps.Keys(rowsByMonth), time.Time.Compare) {
		m := Month{From: from, Events: rowsByMonth[from]}
		if m.to().After(event.Now().Add(-keep)) {
			break
		}
		if err := r.unlessHeld(&m, true, func() error { return r.dropLakeMonth(ctx, &m, holds, dry) }); err != nil {
			errs = append(errs, fmt.Errorf("the lake's month %s: %w", &m, err))
		}
		result.LakeMonths = append(result.LakeMonths, m)
	}
	return errors.Join(errs...)
}

// mayHaveLostLakeDrops returns the months whose drop from the lake a restore may have lost: Postgres
// has dropped them, no lakeDrop names them, and they were past --lake-retention at a signed resume. If
// the lake has no row of one, its drop is signed again. A month in a hold's range is left out, since
// without its rows nothing shows that the hold covered none of them.
func (r *Runner) mayHaveLostLakeDrops(holds hold.List) (months []time.Time) {
	var resumed time.Time
	owed, signed := map[time.Time]bool{}, map[time.Time]bool{}
	for _, s := range r.ledger.statements {
		switch {
		case s.Resume != nil:
			resumed = s.Resume.Time
		case s.LakeDrop != nil:
			signed[s.LakeDrop.From.UTC()] = true
		case s.Drop != nil && (s.Drop.Lake > 0 || s.Drop.Archived > 0):
			owed[s.Drop.From.UTC()] = true
		}
	}
	for from := range owed {
		m := Month{From: from}
		if !signed[from] && m.to().Add(r.settings.Lake.Retention.Duration).Before(resumed) && len(m.holdsOn(holds)) == 0 {
			months = append(months, from)
		}
	}
	return months
}

func (r *Runner) dropLakeMonth(ctx context.Context, m *Month, holds hold.List, dry bool) error {
	// The month before may have taken hours, and the files of that version may be gone.
	view, unusable, err := r.viewLake(ctx)
	if m.Kept = unusable; err != nil || m.Kept != "" {
		return err
	}
	if signed, err := r.lakeDropWaits(ctx, m, view); err != nil || signed {
		return err
	}
	c, err := r.checkLakeMonth(ctx, m, m.holdsOn(holds), view)
	if err != nil || m.Kept != "" || dry {
		return err
	}
	if holds, err = r.reviewAgain(ctx, c, r.checkSignedLakePolicy); err != nil || m.Kept != "" {
		return err
	}
	drop := &ledger.LakeDrop{From: m.From, To: m.to(), Sealed: view.size, Time: event.Now(), Holds: placingEvents(holds.InForce())}
	own := event.Own(r.by, "LAKE_EVENTS_DROPPED", "RETENTION", m.String(), map[string]string{
		"events": formatInt(m.Events), "sealed": formatInt(drop.Sealed), "keep": r.settings.Lake.Retention.String(),
	})
	err = r.db.Update(ctx, "drop a month of the lake", func(tx pgx.Tx) error {
		// A process that freezes must not commit long after it has looked for new holds.
		if _, err := tx.Exec(ctx, `SET LOCAL idle_in_transaction_session_timeout = '2s'`); err != nil {
			return err
		}
		if err := r.record(ctx, tx, ledger.Statement{LakeDrop: drop}, own); err != nil {
			return err
		}
		// A correction can bring an event under a hold.
		if amended, err := amendedSince(ctx, tx, m, c.sealed); err != nil {
			return err
		} else if amended {
			m.Kept = lakeLacksAmendments
			return errKept
		}
		return keepForNewHold(ctx, tx, m, holds)
	})
	if errors.Is(err, errKept) {
		return nil
	} else if err == nil {
		r.log.Info("dropped a month of the lake", "month", m.String(), "events", m.Events)
	}
	return err
}

// lakeDropWaits reports whether a drop of the month is signed, and the lake has yet to take it in.
func (r *Runner) lakeDropWaits(ctx context.Context, m *Month, view *lakeView) (waits bool, err error) {
	err = r.db.View(ctx, "look for a drop that waits", func(tx pgx.Tx) error {
		const isLakeDrop = ` batch_id IS NULL AND statement LIKE '%"lakeDrop":%'`
		rows, _ := tx.Query(ctx, `SELECT statement, signature FROM audit.ledger WHERE seq >= $1 AND`+isLakeDrop+`
			UNION ALL SELECT statement, signature FROM audit.ledger_queue WHERE`+isLakeDrop, view.size)
		var text string
		var signature []byte
		_, err := pgx.ForEachRow(rows, []any{&text, &signature}, func() error {
			s, err := ledger.ParseStatement(text)
			waits = waits || err == nil && s.LakeDrop != nil && s.LakeDrop.From.Equal(m.From) && r.ledger.keys.SignedStatement(text, signature)
			return nil
		})
		return err
	})
	return waits, err
}

// checkLakeMonth is checkMonth for the lake. It finds the month's events from the ledger, compares
// them with the lake's rows, and asks the holds about each.
func (r *Runner) checkLakeMonth(ctx context.Context, m *Month, holds hold.List, view *lakeView) (*monthCheck, error) {
	c := r.newMonthCheck(m, holds, true)
	// optional are the batches whose events Postgres dropped before this lake had them. It has them
	// only if an archive did.
	optional := map[int64]bool{}
	_, forgotten := r.lakeHistory()
	if err := c.readLedger(ctx, r.db, func(_ context.Context, _ pgx.Tx, expected map[eventKey]expectedEvent, _ []int64) error {
		for _, want := range expected {
			if index := want.batch.index; index < view.size && !r.ledger.droppedFromLake(index, m.From) {
				c.tallies.add(index, want.entry)
				drop := r.ledger.dropOf(index, want.batch.Batch, want.entry)
				optional[index] = drop != nil && (index >= drop.Lake || !drop.Time.After(forgotten))
			}
		}
		return nil
	}); err != nil {
		return nil, err
	}
	found, err := c.tallyLake(ctx, view, func(int64) bool { return true }, c.askHolds)
	if err != nil || m.Kept != "" {
		return c, err
	}
	if len(found.byBatch) == 0 && slices.ContainsFunc(r.mayHaveLostLakeDrops(holds), m.From.Equal) {
		return c, nil
	}
	indexes := slices.Collect(maps.Keys(found.byBatch))
	for index := range c.tallies.byBatch {
		if !optional[index] {
			indexes = append(indexes, index)
		}
	}
	slices.Sort(indexes)
	return c, c.compareTallies(found, slices.Compact(indexes))
}
