package dropped

import (
	"cmp"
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

// keepMonthsNotIn keeps the months that a backfill has not finished or could not get, or that the lake's
// retention has removed.
func (q *search) keepMonthsNotIn(ctx context.Context, table *iceberg.Table) error {
	at, err := lake.PositionOf(table)
	if err != nil {
		return err
	}
	open := map[time.Time]bool{}
	for _, d := range q.drops {
		month := rows.MonthOf(d.From)
		// The lake of a drop may have been given up since, and then this one has nothing of the month.
		had := d.Lake > 0 && slices.ContainsFunc(table.Files, func(f iceberg.File) bool { return f.Month.Equal(month) })
		if at.Size < max(d.Archived, d.Lake) || at.Unarchived > 0 && mayBeUnarchived(d) && !had {
			open[month] = true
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

// mayBeUnarchived reports whether a drop did not wait for the archive. The oldest drops do not say so,
// and show it only if nothing was archived.
func mayBeUnarchived(d ledger.Drop) bool { return d.Unarchived || d.Archived == 0 }

// searchArchive reads each file that may have an event of the months. It passes over a damaged file, and
// stops at one that cannot be read, since the others are likely to be encrypted or out of reach too.
func (q *search) searchArchive(ctx context.Context) error {
	var names []string
	store, obstacle := archive.Open(q.settings.Archive)
	if obstacle == nil {
		names, obstacle = q.archiveFiles(ctx)
	}
	q.meter.Step("Searching the archive's files", int64(len(names)))
	for _, name := range names {
		err := q.searchArchiveFile(ctx, store, name)
		if obstacle = cmp.Or(obstacle, err); errors.Is(err, archive.ErrUnreadable) || ctx.Err() != nil {
			break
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
	if obstacle == nil && q.wanted != nil {
		obstacle = errors.New("the archive has no such event that matches")
	} else if obstacle == nil {
		obstacle = errors.New("the archive may not have all of it")
		q.months = slices.DeleteFunc(q.months, func(month time.Time) bool {
			return !slices.ContainsFunc(q.drops, func(d ledger.Drop) bool { return mayBeUnarchived(d) && rows.MonthOf(d.From).Equal(month) })
		})
	}
	q.obstacles = append(q.obstacles, obstacle)
	return ctx.Err()
}

func (q *search) searchArchiveFile(ctx context.Context, store *archive.Store, name string) error {
	events, err := store.Events(ctx, q.db, name)
	if err != nil {
		return err
	}
	if err := q.admit(ctx, slices.DeleteFunc(events, func(e *event.Event) bool { return !q.isCandidate(e) })); err != nil {
		return fmt.Errorf("archive file %s: %w", name, err)
	}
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
