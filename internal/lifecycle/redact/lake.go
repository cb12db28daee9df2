package redact

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/lifecycle/lake"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/postgres"
)

var errNoLakeURL = errors.New("this installation has a lake, and --lake-url is not set")

// hasLake reports whether the command was told of a lake, or Postgres knows of one.
func (s *survey) hasLake(ctx context.Context) (bool, error) {
	return once(s, "has a lake", func() (has bool, err error) {
		if s.lake != nil {
			return true, nil
		}
		err = s.store.View(ctx, "look for a lake", func(tx pgx.Tx) error {
			url, err := iceberg.Where(ctx, tx)
			has = url != ""
			return err
		})
		return has, err
	})
}

// unlessDenied lets a role go on that was given its rights by hand, and lacks those on the catalogue.
// unsyncedLake reports that.
func unlessDenied(err error) error {
	if postgres.IsDenied(err) {
		return nil
	}
	return err
}

// readLake returns the lake's current version, and how many statements it has taken in. A lake that
// has never been synced has an empty one.
func (s *survey) readLake(ctx context.Context) (table *iceberg.Table, size int64, err error) {
	if s.lake == nil {
		return nil, 0, errNoLakeURL
	}
	var id uuid.UUID
	var known string
	if err := s.store.View(ctx, "look for a lake", func(tx pgx.Tx) (err error) {
		if id, err = postgres.LedgerID(ctx, tx); err == nil {
			known, err = iceberg.Where(ctx, tx)
		}
		return err
	}); err != nil {
		return nil, 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	// An empty place is no sign of an empty lake if the installation has its lake elsewhere, or has lost it.
	if table, err = s.lake.Read(ctx, id); errors.Is(err, iceberg.ErrNoTable) && known == "" {
		return &iceberg.Table{Store: s.lake.Files}, 0, nil
	} else if err != nil {
		return nil, 0, err
	}
	at, err := lake.PositionOf(table)
	return table, at.Size, err
}

// searchLake returns a search for the selected events that retention has dropped from audit.events.
// A lake that cannot be searched holds up nothing else, and s.lakeUnsearched then says why.
func (s *survey) searchLake(r *Request) droppedEventSearch {
	return func(ctx context.Context, where *filter.Where, fn func(*event.Event) error) error {
		if has, err := s.hasLake(ctx); !has {
			return unlessDenied(err)
		}
		months, err := s.droppedMonths(ctx, r.selection)
		if err != nil || len(months) == 0 {
			return err
		}
		// Postgres has the last word on what matches, after the amendments that the lake still lacks.
		var page []*event.Event
		var failed error
		flush := func() error {
			if len(page) > 0 {
				page, failed = nil, archive.MatchDropped(ctx, s.store, page, where, fn)
			}
			return failed
		}
		take := func(row rows.Row) error {
			const pageEvents = 5000
			if page = append(page, row.Event); len(page) < pageEvents {
				return nil
			}
			return flush()
		}
		if err := s.findInLake(ctx, r, months, take); err != nil && failed == nil {
			s.lakeUnsearched = fmt.Errorf("the lake was not searched for the events that Postgres has dropped: %w. Once that is mended, %s", err, repeatAdvice)
		}
		if failed != nil {
			return failed
		}
		return errors.Join(flush(), ctx.Err())
	}
}

// droppedMonths returns the months that retention has dropped, and that may have a selected event.
func (s *survey) droppedMonths(ctx context.Context, selection *filter.Selection) ([]time.Time, error) {
	during := selection.Range()
	return query(ctx, s, pgx.RowTo[time.Time], `SELECT DISTINCT lower(during) FROM audit.drops
		WHERE (upper(during) <= $1) IS NOT TRUE AND (lower(during) >= $2) IS NOT TRUE AND ($3::text[] IS NULL OR EXISTS (
			SELECT FROM audit.event_ids i WHERE event_id = ANY ($3::text[]::uuid[]) AND event_time <@ during
			AND NOT EXISTS (SELECT FROM audit.events e WHERE e.event_time = i.event_time AND e.event_id = i.event_id)))`,
		during.From.Bound(), during.To.Bound(), selection.EventUUIDs())
}

// findInLake calls fn with the rows of some months that a request may have a use for, some more than once.
func (s *survey) findInLake(ctx context.Context, r *Request, months []time.Time, fn func(rows.Row) error) error {
	whole, size, err := s.readLake(ctx)
	if err != nil {
		return err
	}
	table := *whole
	table.Files = slices.DeleteFunc(slices.Clone(whole.Files), func(f iceberg.File) bool { return !slices.ContainsFunc(months, f.Month.Equal) })
	if err := lake.Find(ctx, &table, r.selection, fn); err != nil {
		return err
	}
	// An amendment that the lake has yet to follow can make an event match, as a voiding does for voided:true.
	amended, err := query(ctx, s, pgx.RowTo[uuid.UUID], `SELECT event_id FROM audit.event_ids WHERE date_trunc('month', event_time, 'UTC') = ANY ($2)
		AND event_id = ANY (ARRAY(SELECT (statement::jsonb #>> '{amend,event}')::uuid `+amendsFrom+`))`, size, months)
	if err == nil && len(amended) > 0 {
		err = lake.FindIDs(ctx, &table, amended, fn)
	}
	if err != nil || !r.searchesReads() {
		return err
	}
	own, err := (&filter.Filter{Query: "own:true"}).Resolve(&r.vocabulary)
	if err != nil {
		return err
	}
	return lake.Find(ctx, &table, own, func(row rows.Row) error {
		if !isRead(row.Event) {
			return nil
		}
		return fn(row)
	})
}

// amendsFrom is the end of a query of the amend statements that are queued, or have an index of $1 or more.
const amendsFrom = `FROM (SELECT batch_id, statement FROM audit.ledger WHERE seq >= $1 UNION ALL SELECT batch_id, statement FROM audit.ledger_queue) s
	WHERE ` + postgres.Amends + ` IS NOT NULL`

// awaitSealedForLake lets a sync that starts after this command see all that it has ordered. The
// redactor may not write the lake, or it could change rows and leave no record.
func (s *survey) awaitSealedForLake(ctx context.Context) error {
	if has, err := s.hasLake(ctx); !has {
		return unlessDenied(err)
	}
	// A sync says so itself if they are still not sealed.
	if err := awaitSealed(ctx, s.store, s.stallTimeout); !errors.Is(err, errStalled) {
		return err
	}
	return nil
}

const syncAdvice = "a running instance with --lake-url sees to that, and so does `auditsink lake sync`"

func (s *survey) unsyncedLake(ctx context.Context) []string {
	has, err := s.hasLake(ctx)
	switch {
	case err == nil && !has:
		return nil
	case s.lakeUnsearched != nil:
		return []string{"Lake: " + s.lakeUnsearched.Error()}
	}
	var size int64
	var behind []bool
	if err == nil {
		_, size, err = s.readLake(ctx)
	}
	if err == nil {
		behind, err = query(ctx, s, pgx.RowTo[bool], `SELECT true `+amendsFrom+` LIMIT 1`, size)
	}
	switch {
	case err != nil:
		return []string{fmt.Sprintf("Lake: not looked at, as %v. It keeps the events as they were until its next sync", err)}
	case len(behind) > 0:
		return []string{"Lake: it has not followed yet: " + syncAdvice}
	}
	return nil
}
