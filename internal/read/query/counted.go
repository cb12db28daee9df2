package query

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/sink/counts"
	"github.com/auditsink/auditsink/sink/postgres"
)

// smallLog is the number of events up to which reading them is as quick as reading their counts.
var smallLog int64 = 20_000

// counted returns the counts of the events that a search selects, at any time. It returns nil if the
// search asks for more than the counts tell apart, or if they are not ready or not worth it.
func (s *Search) counted(ctx context.Context, tx pgx.Tx) (*counts.Reader, error) {
	kinds, only := s.selection.KindWhere()
	if !only {
		return nil, nil
	}
	r, err := counts.Read(ctx, tx, s.withOwn(kinds))
	if r == nil || err != nil || r.Total < smallLog {
		return nil, err
	}
	return r, nil
}

// countedSpan returns the times of the earliest and the latest matching event, or pgx.ErrNoRows.
func countedSpan(ctx context.Context, tx pgx.Tx, s *Search, r *counts.Reader) (first, last time.Time, err error) {
	var times []time.Time
	if len(r.Uncounted) > 0 {
		where := s.where()
		where.And("batch_id = ANY (" + where.Arg(r.Uncounted) + ")")
		// OFFSET 0 keeps Postgres from looking for the two in order of time.
		if err := tx.QueryRow(ctx, `SELECT array_remove(ARRAY[min(event_time), max(event_time)], NULL)
			FROM (SELECT event_time FROM audit.events WHERE `+where.SQL()+` OFFSET 0) uncounted`, where.Args...).Scan(&times); err != nil {
			return first, last, err
		}
	}
	// The caller has at most one bound, and needs only the other end.
	during := s.selection.Range()
	if first, last, found := r.Span(); found && (during.From.IsZero() || !last.Before(during.From.Time)) && (during.To.IsZero() || first.Before(during.To.Time)) {
		times = append(times, first, last)
	}
	if len(times) == 0 {
		return first, last, pgx.ErrNoRows
	}
	return slices.MinFunc(times, time.Time.Compare), slices.MaxFunc(times, time.Time.Compare), nil
}

// addCounted fills the buckets from the counts, and from the events that those leave out: the
// uncounted ones, and those of the few minutes at each end of the range. It does nothing, and
// reports that, if the buckets are too narrow for the counts.
func (c *Counts) addCounted(ctx context.Context, tx pgx.Tx, s *Search, r *counts.Reader) (done bool, err error) {
	first, last := c.Buckets[0].From, c.Buckets[len(c.Buckets)-1].To
	during := s.selection.Range()
	if !during.From.IsZero() && during.From.After(first) {
		first = during.From.Time
	}
	if !during.To.IsZero() && during.To.Before(last) {
		last = during.To.Time
	}
	from, to := counts.Inside(first, last)
	edges := slices.Concat([]time.Time{from}, c.innerEdges(), []time.Time{to})
	if !from.Before(to) || slices.ContainsFunc(edges, func(t time.Time) bool { return !counts.Aligned(t) }) {
		return false, nil
	}
	sums, err := r.Sums(ctx, edges)
	if err != nil {
		return false, err
	}
	for i, sum := range sums {
		c.Buckets[i].Count, c.Total = sum, c.Total+sum
	}
	for _, where := range s.besideCounts(r, first, from, to, last) {
		if err := c.addEvents(ctx, tx, candidates{}, where); err != nil {
			return false, err
		}
	}
	return true, nil
}

// windowed returns a query for the first limit events after a cursor, if the search is by kind alone.
// No index serves such a search, but the counts say at which times to look. Otherwise it returns "".
func (s *Search) windowed(ctx context.Context, tx pgx.Tx, cursor string, limit int) (sql string, args []any, err error) {
	if kinds, _ := s.selection.KindWhere(); s.withOwn(kinds).Empty() {
		return "", nil, nil
	}
	r, err := s.counted(ctx, tx)
	if r == nil || err != nil {
		return "", nil, err
	}
	where, during := s.where(), s.selection.Range()
	after, before := time.Time{}.AddDate(-1, 0, 0), time.Date(10001, 1, 1, 0, 0, 0, 0, time.UTC)
	if !during.From.IsZero() {
		after = during.From.Time
	}
	if !during.To.IsZero() {
		before = during.To.Time
	}
	if cursor != "" {
		if err := s.after(cursor, where); err != nil {
			return "", nil, err
		}
		raw, _ := s.decode(cursor) // after has checked it
		if at := readTime(raw); s.ascending() && at.After(after) {
			after = at
		} else if !s.ascending() && at.Before(before) {
			before = at
		}
	}
	windows, err := r.Windows(ctx, after, before, !s.ascending(), int64(limit))
	if err != nil {
		return "", nil, err
	}
	firsts, lasts := []time.Time{}, []time.Time{}
	for _, w := range windows {
		firsts, lasts = append(firsts, w.First), append(lasts, w.Last)
	}
	// The outer bounds let the planner leave out partitions.
	outer := "false"
	if len(windows) > 0 {
		outer = "event_time BETWEEN " + where.Arg(slices.MinFunc(firsts, time.Time.Compare)) + " AND " + where.Arg(slices.MaxFunc(lasts, time.Time.Compare))
	}
	matching, uncounted := `SELECT * FROM audit.events WHERE `+where.SQL(), where.Arg(r.Uncounted)+`::bigint[]`
	sql = `SELECT events.* FROM unnest(` + where.Arg(firsts) + `::timestamptz[], ` + where.Arg(lasts) + `::timestamptz[]) windows (first, last),
		LATERAL (` + matching + ` AND ` + outer + ` AND event_time BETWEEN first AND last AND batch_id <> ALL (` + uncounted + `)` + s.order(limit) + `) events`
	if len(r.Uncounted) > 0 {
		sql += ` UNION ALL (` + matching + ` AND batch_id = ANY (` + uncounted + `) OFFSET 0)`
	}
	return `SELECT ` + postgres.EventColumns + ` FROM (` + sql + `) found` + s.order(limit), where.Args, nil
}
