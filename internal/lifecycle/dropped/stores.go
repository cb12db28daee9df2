package dropped

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/bundle"
	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/lifecycle/lake"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

func rangeOf(month time.Time) *filter.Filter {
	return &filter.Filter{Range: filter.Range{From: filter.Time{Time: month}, To: filter.Time{Time: month.AddDate(0, 1, 0)}}}
}

// searchLake leaves in months those that the lake could not answer for. A lake that is down is an
// obstacle, and one that was altered is an error.
func (q *search) searchLake(ctx context.Context) error {
	l, err := iceberg.Open(q.settings, q.db)
	if err != nil {
		return err
	}
	// An analyst may not read audit.installation, and a checkpoint names the ledger too.
	checkpoint, err := bundle.NewestCheckpoint(ctx, q.db)
	if err != nil {
		return err
	}
	var table *iceberg.Table
	var copies []*event.Event
	// An erasure sweeps the files that it has replaced at once.
	for range 5 {
		if table, err = l.Read(ctx, checkpoint.Ledger); err == nil {
			copies, err = q.readLake(ctx, table)
		}
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	switch {
	case ctx.Err() != nil, errors.Is(err, errTooMany):
		return errors.Join(err, ctx.Err())
	case errors.Is(err, rows.ErrMalformed), errors.Is(err, iceberg.ErrForeign), errors.Is(err, iceberg.ErrDamaged), errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("read the lake: %w: run `auditsink verify --lake`", err)
	case err != nil:
		q.obstacles = append(q.obstacles, fmt.Errorf("the lake cannot be read (%w)", err))
		return nil
	}
	if err := q.admit(ctx, copies); errors.Is(err, bundle.ErrMismatch) {
		return fmt.Errorf("the lake's copy of %w with --lake", err)
	} else if err != nil {
		return err
	}
	if q.wanted != nil {
		q.keepMonthsWanted()
	} else if err := q.keepMonthsNotIn(ctx, table); err != nil {
		return err
	}
	if len(q.months) > 0 {
		q.obstacles = append(q.obstacles, errors.New("the lake does not have all of it"))
	}
	return nil
}

func (q *search) readLake(ctx context.Context, table *iceberg.Table) (copies []*event.Event, err error) {
	q.meter.Step("Searching the lake's months", int64(len(q.months)))
	for _, month := range q.months {
		within, err := rangeOf(month).Resolve(new(filter.Vocabulary))
		if err != nil {
			return nil, err
		}
		if err := lake.Find(ctx, table, q.selection.Within(within), func(r rows.Row) error {
			if q.isCandidate(r.Event) {
				copies = append(copies, r.Event)
			}
			if len(copies) > maxEvents {
				return errTooMany
			}
			return nil
		}); err != nil {
			return nil, err
		}
		q.meter.Add(1)
	}
	return copies, nil
}

// keepMonthsNotIn keeps the months that a backfill has not finished, or that the lake's retention has removed.
func (q *search) keepMonthsNotIn(ctx context.Context, table *iceberg.Table) error {
	at, err := lake.PositionOf(table)
	if err != nil {
		return err
	}
	open := map[time.Time]bool{}
	for _, d := range q.drops {
		if at.Size < max(d.Archived, d.Lake) {
			open[rows.MonthOf(d.From)] = true
		}
	}
	err = q.db.View(ctx, "read the lake's drops", func(tx pgx.Tx) error {
		var text string
		statements, _ := tx.Query(ctx, `SELECT statement FROM audit.ledger WHERE batch_id IS NULL AND statement LIKE '%"lakeDrop":%'`)
		_, err := pgx.ForEachRow(statements, []any{&text}, func() error {
			if s, err := ledger.ParseStatement(text); err == nil && s.LakeDrop != nil {
				open[rows.MonthOf(s.LakeDrop.From)] = true
			}
			return nil
		})
		return err
	})
	q.months = slices.DeleteFunc(q.months, func(month time.Time) bool { return !open[month] })
	return err
}

// searchArchive reads each file that may have an event of the months. It stops at one that cannot be
// read, since the others are likely to be encrypted or out of reach too.
func (q *search) searchArchive(ctx context.Context) error {
	store, err := archive.Open(q.settings.Archive)
	if err != nil {
		return err
	}
	names, err := q.archiveFiles(ctx)
	if err != nil {
		return err
	}
	q.meter.Step("Searching the archive's files", int64(len(names)))
	for _, name := range names {
		events, err := store.Events(ctx, q.db, name)
		if errors.Is(err, archive.ErrUnreadable) && ctx.Err() == nil {
			q.obstacles = append(q.obstacles, err)
			return nil
		} else if err != nil {
			return err
		}
		if err := q.admit(ctx, slices.DeleteFunc(events, func(e *event.Event) bool { return !q.isCandidate(e) })); err != nil {
			return fmt.Errorf("archive file %s: %w", name, err)
		}
		if q.meter.Add(1); len(q.found) > maxEvents {
			return errTooMany
		}
		if q.wanted != nil {
			if q.keepMonthsWanted(); len(q.months) == 0 {
				return nil
			}
		}
	}
	if q.wanted == nil {
		q.months = nil
	}
	q.obstacles = append(q.obstacles, errors.New("the archive has no such event that matches"))
	return nil
}

func (q *search) archiveFiles(ctx context.Context) (names []string, err error) {
	asked := q.selection.Range()
	for _, month := range q.months {
		f := rangeOf(month)
		if f.Event = q.selection.EventUUIDs(); !asked.From.IsZero() && asked.From.After(month) {
			f.From = asked.From
		}
		if !asked.To.IsZero() && asked.To.Before(f.To.Time) {
			f.To = asked.To
		}
		more, err := archive.FilesToSearch(ctx, q.db, f)
		if err != nil {
			return nil, err
		}
		names = append(names, more...)
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}
