package query

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
	_ "time/tzdata" // a container may have no zones

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/counts"
)

const (
	autoBuckets = 100
	maxBuckets  = 1000
)

// bucketWidth is one size of bucket. start returns the start of the nth bucket after the
// one that holds t. Buckets are aligned to the local time of t's zone.
type bucketWidth struct {
	name  string
	start func(t time.Time, n int) time.Time
}

var bucketWidths = []bucketWidth{
	{"second", every(time.Second)}, {"10s", every(10 * time.Second)},
	{"minute", every(time.Minute)}, {"10m", every(10 * time.Minute)}, {"hour", every(time.Hour)},
	{"6h", func(t time.Time, n int) time.Time { return date(t, t.Month(), t.Day(), 6*(t.Hour()/6+n)) }},
	{"day", func(t time.Time, n int) time.Time { return date(t, t.Month(), t.Day()+n, 0) }},
	{"week", func(t time.Time, n int) time.Time { return date(t, t.Month(), t.Day()-int(t.Weekday()+6)%7+7*n, 0) }},
	{"month", func(t time.Time, n int) time.Time { return date(t, t.Month()+time.Month(n), 1, 0) }},
	{"year", func(t time.Time, n int) time.Time { return date(t, time.Month(1+12*n), 1, 0) }},
}

// date returns the first instant at which the clock of t's zone has reached a day and hour
// of t's year. time.Date alone will not do where the clocks change at that very hour: the
// hour then occurs twice or never, and time.Date may be an hour off in either direction.
func date(t time.Time, month time.Month, day, hour int) time.Time {
	wall := time.Date(t.Year(), month, day, hour, 0, 0, 0, time.UTC)
	// usingOffsetAt converts the wall time with the offset from UTC that is in force at u.
	usingOffsetAt := func(u time.Time) time.Time {
		_, seconds := u.In(t.Location()).Zone()
		return wall.Add(-time.Duration(seconds) * time.Second).In(t.Location())
	}
	// No zone is a day away from UTC, so these offsets lie on both sides of any change.
	before, after := usingOffsetAt(wall.AddDate(0, 0, -1)), usingOffsetAt(wall.AddDate(0, 0, 1))
	switch {
	case usingOffsetAt(before).Equal(before):
		return before
	case usingOffsetAt(after).Equal(after):
		return after
	}
	change, _ := before.ZoneBounds() // the clocks jumped over the hour
	return change
}

func every(step time.Duration) func(time.Time, int) time.Time {
	return func(t time.Time, n int) time.Time {
		_, seconds := t.Zone()
		offset := time.Duration(seconds) * time.Second
		return t.Add(offset).Truncate(step).Add(time.Duration(n)*step - offset)
	}
}

// Bucket counts the events with From <= event time < To.
type Bucket struct {
	From  time.Time `json:"from"`
	To    time.Time `json:"to"`
	Count int64     `json:"count"`
}

// Counts is a histogram of events over time.
type Counts struct {
	Bucket   string   `json:"bucket"`
	Total    int64    `json:"total"`
	Buckets  []Bucket `json:"buckets"`
	Warnings []string `json:"warnings,omitempty"`
	Dropped  *Dropped `json:"dropped,omitempty"`
}

// Counts counts events in buckets of the named width. With "auto" it chooses the width.
func (r Reader) Counts(ctx context.Context, s *Search, bucket string, zone *time.Location) (*Counts, error) {
	choices := bucketWidths
	if i := slices.IndexFunc(bucketWidths, func(w bucketWidth) bool { return w.name == bucket }); i >= 0 {
		choices = bucketWidths[i : i+1]
	} else if bucket != "auto" {
		return nil, &filter.Error{Name: "bucket", Problem: "must be auto, second, 10s, minute, 10m, hour, 6h, day, week, month or year"}
	}
	if err := r.Resolve(ctx, s, ""); err != nil {
		return nil, err
	}
	histogram := &Counts{Bucket: choices[0].name, Buckets: []Bucket{}, Warnings: s.Warnings()}
	return histogram, r.view(ctx, "count events", func(tx pgx.Tx) (err error) {
		if histogram.Dropped, err = s.dropped(ctx, tx); err != nil {
			return err
		}
		counted, err := s.counted(ctx, tx)
		if err != nil {
			return err
		}
		among, err := s.candidates(ctx, tx)
		if err != nil {
			return err
		}
		first, last, err := timeSpan(ctx, tx, s, among, counted)
		if errors.Is(err, pgx.ErrNoRows) {
			return nil
		}
		if err == nil {
			err = histogram.layOut(choices, first.In(zone), last)
		}
		done := false
		if err == nil && counted != nil {
			done, err = histogram.addCounted(ctx, tx, s, counted)
		}
		if err != nil || done {
			return err
		}
		return histogram.addEvents(ctx, tx, among, s.where())
	})
}

// innerEdges are the times at which one bucket ends and another starts.
func (c *Counts) innerEdges() []time.Time {
	edges := []time.Time{}
	for _, b := range c.Buckets[1:] {
		edges = append(edges, b.From)
	}
	return edges
}

// addEvents adds the events that meet a condition to their buckets.
func (c *Counts) addEvents(ctx context.Context, tx pgx.Tx, among candidates, where *filter.Where) error {
	sql := `SELECT width_bucket(event_time, ` + where.Arg(c.innerEdges()) + `::timestamptz[]), count(*) FROM ` + among.from(where) + ` WHERE ` + where.SQL() + ` GROUP BY 1`
	rows, _ := tx.Query(ctx, sql, where.Args...)
	var index, n int64
	_, err := pgx.ForEachRow(rows, []any{&index, &n}, func() error {
		c.Buckets[index].Count += n
		c.Total += n
		return nil
	})
	return err
}

// timeSpan returns the first and the last instant of a search's range. For an open bound it uses
// the time of the earliest or the latest matching event, and returns pgx.ErrNoRows if none
// matches. counted may be nil.
func timeSpan(ctx context.Context, tx pgx.Tx, s *Search, among candidates, counted *counts.Reader) (first, last time.Time, err error) {
	// Clients send 0001-01-01 for "since the beginning", and buckets from then on would be too many.
	during := s.selection.Range()
	openStart := during.From.Time.IsZero()
	switch {
	case !openStart && !during.To.IsZero() && !during.From.Before(during.To.Time):
		return first, last, pgx.ErrNoRows // the range lies outside that of the scope
	case !openStart && !during.To.IsZero():
	case counted != nil:
		first, last, err = countedSpan(ctx, tx, s, counted)
	default:
		where := s.where()
		sql := `SELECT min(event_time), max(event_time) FROM ` + among.from(where) + ` WHERE ` + where.SQL() + ` HAVING min(event_time) IS NOT NULL`
		err = tx.QueryRow(ctx, sql, where.Args...).Scan(&first, &last)
	}
	if !openStart {
		first = during.From.Time
	}
	if !during.To.IsZero() {
		last = during.To.Add(-time.Nanosecond)
	}
	return first, last, err
}

// layOut creates the empty buckets. It uses the narrowest of the widths that gives at most
// autoBuckets, or else the widest.
func (c *Counts) layOut(choices []bucketWidth, first, last time.Time) error {
	w := choices[len(choices)-1]
	if i := slices.IndexFunc(choices, func(w bucketWidth) bool { return w.start(first, autoBuckets).After(last) }); i >= 0 {
		w = choices[i]
	}
	c.Bucket = w.name
	for n := 0; n == 0 || !w.start(first, n).After(last); n++ {
		b := Bucket{From: w.start(first, n).UTC(), To: w.start(first, n+1).UTC()}
		switch {
		case n == maxBuckets:
			return &filter.Error{Name: "bucket", Problem: fmt.Sprintf("%s gives over %d buckets: choose a wider one, or a shorter range", w.name, maxBuckets)}
		case b.From.Year() < 0 || b.To.Year() > 9999:
			return &filter.Error{Name: "bucket", Problem: "would reach beyond the years 0 to 9999"}
		}
		c.Buckets = append(c.Buckets, b)
	}
	return nil
}
