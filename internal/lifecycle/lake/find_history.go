package lake

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// History reads the lake for a person: in order of time, and with every amendment that Postgres
// knows, whether the lake has followed it or not.
type History struct {
	lake  *Lake
	table *iceberg.Table
}

// History starts from the table as it is now.
func (l *Lake) History(ctx context.Context) (*History, error) {
	table, err := l.Read(ctx)
	if errors.Is(err, iceberg.ErrNoTable) {
		err = fmt.Errorf("%w: check --lake-url, or run `auditsink lake sync`", err)
	}
	return &History{l, table}, err
}

var errLimitReached = errors.New("the limit is reached")

// Each calls fn with the selected events, or the first limit of them unless that is 0.
func (h *History) Each(ctx context.Context, s *filter.Selection, oldestFirst bool, limit int, fn func(*event.Event) error) (err error) {
	m := &monthSearch{Selection: s, history: h, wanted: limit}
	if m.idTimes, err = h.timesOf(ctx, s.EventUUIDs()); err != nil {
		return err
	}
	var months []time.Time
	for _, f := range h.table.Files {
		months = append(months, f.Month)
	}
	months, m.sorter.Order = slices.CompactFunc(months, time.Time.Equal), rows.OldestFirst
	if !oldestFirst {
		m.sorter.Order = rows.NewestFirst
		slices.Reverse(months)
	}
	defer m.sorter.Close()
	for _, month := range months {
		if err := m.collect(ctx, month); err != nil {
			return err
		}
		err := m.sorter.Each(ctx, func(r rows.Row) error {
			if err := fn(r.Event); err != nil || limit == 0 {
				return err
			}
			if m.wanted--; m.wanted == 0 {
				return errLimitReached
			}
			return nil
		})
		if errors.Is(err, errLimitReached) {
			break
		} else if err != nil {
			return err
		}
	}
	return nil
}

// timesOf returns the times of the events with these ids, or nil unless Postgres knows them all. It keeps
// them when it drops the events, and the lake's bounds say next to nothing of an id.
func (h *History) timesOf(ctx context.Context, ids []string) (times []time.Time, err error) {
	if ids == nil {
		return nil, nil
	}
	err = h.lake.db.View(ctx, "look up the events' times", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT CASE WHEN count(event_time) = count(*) THEN array_agg(event_time) END
			FROM unnest($1::text[]::uuid[]) event_id LEFT JOIN audit.event_ids USING (event_id)`, ids).Scan(&times)
	})
	return times, err
}

// The rows that are amended in one round trip to Postgres.
const (
	amendRows  = 1000
	amendBytes = 4 << 20
)

// monthSearch gathers the matches of one month after another.
type monthSearch struct {
	*filter.Selection
	history *History
	idTimes []time.Time
	// wanted is how many more events the caller takes, or 0 for all.
	wanted int

	pending      []*event.Event
	pendingBytes int
	sorter       rows.Sorter
	// best has the times of the sorter's first rows. Once there are enough, no row beyond cutoff is needed.
	best   []time.Time
	cutoff *time.Time
}

// collect fills the sorter. Nothing of the month has been shown yet, so it can start again if an
// erasure takes a file away.
func (m *monthSearch) collect(ctx context.Context, month time.Time) (err error) {
	const attempts = 5
	for range attempts {
		m.sorter.Close()
		m.pending, m.pendingBytes, m.best, m.cutoff = nil, 0, nil, nil
		table := *m.history.table
		table.Files = slices.DeleteFunc(slices.Clone(table.Files), func(f iceberg.File) bool {
			within := func(t time.Time) bool { return !t.Before(f.MinTime) && !t.After(f.MaxTime) }
			return !f.Month.Equal(month) || m.idTimes != nil && !slices.ContainsFunc(m.idTimes, within)
		})
		if err = Find(ctx, &table, m, func(r rows.Row) error { return m.add(ctx, r.Event) }); err == nil {
			return m.flush(ctx)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		next, failure := m.history.lake.Read(ctx)
		if failure != nil || next.Version == table.Version {
			return errors.Join(err, failure)
		}
		m.history.table = next
	}
	return err
}

// compare orders two times as the result does.
func (m *monthSearch) compare(a, b time.Time) int {
	if m.sorter.Order == rows.NewestFirst {
		return b.Compare(a)
	}
	return a.Compare(b)
}

func (m *monthSearch) isNeeded(e *event.Event) bool {
	return m.cutoff == nil || m.compare(e.EventTime, *m.cutoff) <= 0
}

// Matches lets rows.File.Find leave out what the limit would, before it reads whole rows.
func (m *monthSearch) Matches(e *event.Event) bool { return m.isNeeded(e) && m.Selection.Matches(e) }

func (m *monthSearch) add(ctx context.Context, e *event.Event) error {
	if !m.isNeeded(e) {
		return nil
	}
	if !ledger.HasValidSalts(e) {
		return fmt.Errorf("event %s has a value in the lake that auditsink does not write: run `auditsink verify --lake`", e.ID)
	}
	for f := range e.Fields {
		const overhead = 40
		m.pendingBytes += len(f.Key) + len(f.Value) + overhead
	}
	if m.pending = append(m.pending, e); len(m.pending) < amendRows && m.pendingBytes < amendBytes {
		return nil
	}
	return m.flush(ctx)
}

// flush amends the pending rows and sorts those that still match. One that matched only by an erased
// value would give that value away.
func (m *monthSearch) flush(ctx context.Context) error {
	if len(m.pending) == 0 {
		return nil
	}
	if err := m.history.lake.db.View(ctx, "look for amendments", func(tx pgx.Tx) error { return archive.ApplyAmendments(ctx, tx, m.pending) }); err != nil {
		return err
	}
	const mostKept = 100_000
	for _, e := range m.pending {
		if !m.Matches(e) {
			continue
		}
		if err := m.sorter.Add(rows.Row{Event: e}); err != nil {
			return err
		}
		if m.wanted > 0 && m.wanted <= mostKept {
			m.best = append(m.best, e.EventTime)
		}
	}
	if m.wanted > 0 && len(m.best)/2 >= m.wanted {
		slices.SortFunc(m.best, m.compare)
		m.best, m.cutoff = m.best[:m.wanted], new(m.best[m.wanted-1])
	}
	m.pending, m.pendingBytes = nil, 0
	return nil
}
