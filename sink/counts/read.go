package counts

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/filter"
)

// maxUncounted is the most batches that a reader counts itself. With more, no instance is keeping up.
const maxUncounted = 5000

// Reader reads the counts of some kinds, in one snapshot.
type Reader struct {
	// Uncounted are the batches that the counts leave out.
	Uncounted []int64
	// Total is the number of counted events, of any kind.
	Total int64

	tx     pgx.Tx
	kinds  map[int32]bool
	months []Window
}

// Window has counted events of the reader's kinds from First to Last, both included.
type Window struct {
	First, Last time.Time
	events      int64
}

// Read returns a reader for the kinds that meet a condition on the columns of audit.count_kinds.
// It returns nil if the counts cannot answer for them. tx must keep one snapshot.
func Read(ctx context.Context, tx pgx.Tx, kinds *filter.Where) (*Reader, error) {
	r := &Reader{tx: tx, kinds: map[int32]bool{}}
	// A role that was given its rights by hand may lack these.
	var usable bool
	if err := tx.QueryRow(ctx, `SELECT bool_and(has_table_privilege(t, 'SELECT'))
		FROM unnest('{audit.counts,audit.count_kinds,audit.uncounted,audit.counting}'::text[]) t`).Scan(&usable); err != nil || !usable {
		return nil, err
	}
	var ids []int32
	var full bool
	if err := tx.QueryRow(ctx, `SELECT ARRAY(SELECT kind_id FROM audit.count_kinds WHERE `+kinds.SQL()+`),
			(SELECT coalesce(max(kind_id), 0) >= `+kinds.Arg(maxKinds)+` FROM audit.count_kinds),
			EXISTS (SELECT FROM audit.counting WHERE first_batch = 0 AND version = `+kinds.Arg(version)+`),
			ARRAY(SELECT batch_id FROM audit.uncounted LIMIT `+kinds.Arg(maxUncounted+1)+`)`, kinds.Args...).Scan(&ids, &full, &usable, &r.Uncounted); err != nil {
		return nil, err
	}
	if !usable || len(r.Uncounted) > maxUncounted || full && !kinds.Empty() {
		return nil, nil
	}
	for _, id := range append(ids, otherKinds) {
		r.kinds[id] = true
	}
	var stored row
	rows, _ := tx.Query(ctx, `SELECT `+rowColumns+` FROM audit.counts WHERE level = $1 ORDER BY since`, int16(month))
	_, err := pgx.ForEachRow(rows, stored.fields(), func() error {
		for _, events := range stored.events {
			r.Total += events
		}
		r.months = r.appendWindow(r.months, &stored)
		return nil
	})
	return r, err
}

func (r *Reader) appendWindow(windows []Window, stored *row) []Window {
	var sum tally
	for kind, t := range stored.tallies {
		if r.kinds[kind] {
			sum = sum.plus(t)
		}
	}
	if sum.events == 0 {
		return windows
	}
	return append(windows, Window{time.UnixMicro(sum.earliest), time.UnixMicro(sum.latest), sum.events})
}

// Span returns the times of the first and the last counted event, unless there is none.
func (r *Reader) Span() (first, last time.Time, found bool) {
	if len(r.months) == 0 {
		return first, last, false
	}
	return r.months[0].First, r.months[len(r.months)-1].Last, true
}

// Aligned reports whether t is a time up to which Sums can count.
func Aligned(t time.Time) bool { return fiveMinutes.start(t).Equal(t) }

// Inside returns the widest range within from and to that Sums can count. It may be empty or reversed.
func Inside(from, to time.Time) (time.Time, time.Time) {
	return fiveMinutes.end(from.Add(-time.Nanosecond)), fiveMinutes.start(to)
}

// run is the spans of one level from one time to another. They count towards a sum, or against it.
type run struct {
	level    level
	from, to time.Time
	sum      int
	sign     int64
}

// appendRuns covers a range with few spans. It takes the longest that fit, up to the nearest of their
// ends, and makes up for the difference with shorter ones. So a month in India is the month in UTC,
// plus five and a half hours at its start, less those at its end.
func appendRuns(runs []run, r run) []run {
	switch {
	case r.from.Equal(r.to):
		return runs
	case r.from.After(r.to):
		r.from, r.to, r.sign = r.to, r.from, -r.sign
	}
	for r.level > fiveMinutes && r.to.Sub(r.from) < shortest[r.level] {
		r.level--
	}
	from, to := r.level.nearest(r.from), r.level.nearest(r.to)
	if runs = append(runs, run{r.level, from, to, r.sum, r.sign}); r.level == fiveMinutes {
		return runs
	}
	runs = appendRuns(runs, run{r.level - 1, r.from, from, r.sum, r.sign})
	return appendRuns(runs, run{r.level - 1, to, r.to, r.sum, r.sign})
}

// Sums returns the number of counted events from each edge to the next. Every edge must be Aligned.
func (r *Reader) Sums(ctx context.Context, edges []time.Time) ([]int64, error) {
	sums := make([]int64, len(edges)-1)
	return sums, r.eachTerm(ctx, edges, func(sum int, _ int32, events int64) { sums[sum] += events })
}

// SumsBy returns the number of counted events between two Aligned times, for each value of an
// expression on the columns of audit.count_kinds. Null counts as the empty text. It returns nil if
// some of those events came when that table was full.
func (r *Reader) SumsBy(ctx context.Context, expression string, from, to time.Time) (map[string]int64, error) {
	byKind := map[int32]int64{}
	if err := r.eachTerm(ctx, []time.Time{from, to}, func(_ int, kind int32, events int64) { byKind[kind] += events }); err != nil || byKind[otherKinds] != 0 {
		return nil, err
	}
	sums := map[string]int64{}
	var kind int32
	var value string
	rows, _ := r.tx.Query(ctx, `SELECT kind_id, coalesce(`+expression+`, '') FROM audit.count_kinds WHERE kind_id = ANY ($1)`, slices.Collect(maps.Keys(byKind)))
	_, err := pgx.ForEachRow(rows, []any{&kind, &value}, func() error {
		sums[value] += byKind[kind]
		return nil
	})
	return sums, err
}

// eachTerm calls add with numbers of events, some of them negative, which add up to those of each
// kind from each edge to the next.
func (r *Reader) eachTerm(ctx context.Context, edges []time.Time, add func(sum int, kind int32, events int64)) error {
	var runs []run
	for i := range len(edges) - 1 {
		runs = appendRuns(runs, run{month, edges[i], edges[i+1], i, 1})
	}
	var levels []int16
	var froms, tos []time.Time
	for _, run := range runs {
		levels, froms, tos = append(levels, int16(run.level)), append(froms, run.from), append(tos, run.to)
	}
	var place int
	var kinds []int32
	var events []int64
	rows, _ := r.tx.Query(ctx, `SELECT n - 1, kinds, events FROM unnest($1::smallint[], $2::timestamptz[], $3::timestamptz[]) WITH ORDINALITY runs (l, f, t, n),
		LATERAL (SELECT kinds, events FROM audit.counts WHERE level = l AND since >= f AND since < t OFFSET 0) spans`, levels, froms, tos)
	_, err := pgx.ForEachRow(rows, []any{&place, &kinds, &events}, func() error {
		for i := range min(len(kinds), len(events)) {
			if r.kinds[kinds[i]] {
				add(runs[place].sum, kinds[i], runs[place].sign*events[i])
			}
		}
		return nil
	})
	return err
}

// Windows returns narrow windows, none overlapping another, that hold the first need counted events
// after one time and before another, or the last ones if descending. They may hold more. Events at
// just those two times are in the windows too, and do not count towards need.
func (r *Reader) Windows(ctx context.Context, after, before time.Time, descending bool, need int64) ([]Window, error) {
	windows := slices.Clone(r.months)
	for l := month; ; l-- {
		windows = slices.DeleteFunc(windows, func(w Window) bool { return w.Last.Before(after) || w.First.After(before) })
		if slices.SortFunc(windows, func(a, b Window) int { return a.First.Compare(b.First) }); descending {
			slices.Reverse(windows)
		}
		var found int64
		for i, w := range windows {
			if w.First.After(after) && w.Last.Before(before) {
				found += w.events
			}
			if found >= need {
				windows = windows[:i+1]
				break
			}
		}
		if l == fiveMinutes {
			return windows, nil
		}
		var err error
		if windows, err = r.narrow(ctx, windows, l-1); err != nil {
			return nil, err
		}
	}
}

// narrow replaces each window by those of its spans at a level.
func (r *Reader) narrow(ctx context.Context, wide []Window, l level) (narrow []Window, err error) {
	var froms, tos []time.Time
	for _, w := range wide {
		switch {
		case l.start(w.First).Equal(l.start(w.Last)):
			narrow = append(narrow, w)
		case w.events == 2:
			narrow = append(narrow, Window{w.First, w.First, 1}, Window{w.Last, w.Last, 1})
		default:
			froms, tos = append(froms, l.start(w.First)), append(tos, w.Last)
		}
	}
	if len(froms) == 0 {
		return narrow, nil
	}
	var stored row
	rows, _ := r.tx.Query(ctx, `SELECT `+rowColumns+` FROM unnest($2::timestamptz[], $3::timestamptz[]) wide (f, t),
		LATERAL (SELECT * FROM audit.counts WHERE level = $1 AND since >= f AND since <= t AND kinds && $4 OFFSET 0) spans`,
		int16(l), froms, tos, slices.Collect(maps.Keys(r.kinds)))
	_, err = pgx.ForEachRow(rows, stored.fields(), func() error {
		narrow = r.appendWindow(narrow, &stored)
		return nil
	})
	return narrow, err
}
