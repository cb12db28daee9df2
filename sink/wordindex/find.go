package wordindex

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/words"
	"github.com/auditsink/auditsink/sink/follow"
)

// Search is what a Finder looks for.
type Search struct {
	Needs words.Needs
	// Where returns the exact condition, which is tried on the batches that are not indexed yet.
	Where func() *filter.Where
	// No event before From or after To is of interest. Either may be zero.
	From, To   time.Time
	Descending bool
}

// Span is a closed range of event times. As a rule it is one instant.
type Span struct{ First, Last time.Time }

// Finder gives the times at which a search's events may be, in the search's order. It reads the
// segments as they are needed, so a first page costs little however common its words are.
type Finder struct {
	tx     pgx.Tx
	needs  words.Needs
	ranges []words.KeyRange
	// sign turns a time in microseconds into a position, which grows in the order of the search.
	sign int64
	// unread are in the order of their first positions, and group is how many to read next.
	unread []segment
	group  int
	// found are not returned yet, and left are the positions that may still be.
	found []interval
	left  interval
}

// interval is a closed range of positions.
type interval struct{ start, end int64 }

func (f *Finder) between(a, b int64) interval {
	return interval{min(f.sign*a, f.sign*b), max(f.sign*a, f.sign*b)}
}

func (f *Finder) covered(s segment) interval {
	return f.between(s.Earliest.UnixMicro(), s.Latest.UnixMicro())
}

// Find returns a finder, or nil if the index is of no use: the search needs no key, or the index is
// too far behind. tx must keep one snapshot.
func Find(ctx context.Context, tx pgx.Tx, search Search) (*Finder, error) {
	if !search.Needs.Narrows() {
		return nil, nil
	}
	place, segments, err := readIndex(ctx, tx)
	if err != nil || len(segments) == 0 {
		return nil, err
	}
	// Reading a long rest whole would cost a common word more than going through the log in order of time.
	indexed := 0
	for _, s := range segments {
		indexed += s.Events
	}
	rest, short, err := unindexed(ctx, tx, place, max(shortRest, indexed/20))
	if err != nil || !short {
		return nil, err
	}
	// These are the events that may match without having the keys in a segment.
	where := new(filter.Where)
	if len(rest) > 0 {
		where = search.Where()
		where.And("batch_id BETWEEN " + where.Arg(slices.Min(rest)) + " AND " + where.Arg(slices.Max(rest)))
	}
	sql := amendedTimes + ` UNION ALL SELECT event_time FROM audit.event_ids WHERE event_id = ANY (` + where.Arg(search.Needs.Events) + `)`
	if len(rest) > 0 {
		sql += ` UNION ALL SELECT event_time FROM audit.events WHERE ` + where.SQL()
	}
	others, err := queryTimes(ctx, tx, sql, where.Args...)
	if err != nil {
		return nil, err
	}

	f := &Finder{tx: tx, needs: search.Needs, ranges: rangesOf(search.Needs), sign: 1, unread: segments, group: 2}
	if search.Descending {
		f.sign = -1
	}
	from, to := int64(-math.MaxInt64+1), int64(math.MaxInt64-1)
	if !search.From.IsZero() {
		from = search.From.UnixMicro()
	}
	if !search.To.IsZero() {
		to = search.To.UnixMicro()
	}
	f.left = f.between(from, to)
	for _, t := range others {
		f.found = append(f.found, f.between(t, t))
	}
	slices.SortFunc(f.unread, func(a, b segment) int { return cmp.Compare(f.covered(a).start, f.covered(b).start) })
	return f, nil
}

// readIndex returns the follower's place and the segments, or no segments if searches cannot use them.
func readIndex(ctx context.Context, tx pgx.Tx) (place int64, segments []segment, err error) {
	// A role that was given its rights by hand may lack these.
	var allowed bool
	if err := tx.QueryRow(ctx, `SELECT bool_and(has_table_privilege(t, 'SELECT')) FROM unnest('{audit.word_segments,audit.word_postings,audit.word_times,
		audit.followers,audit.batch_order,audit.batches,audit.amendments,audit.event_ids}'::text[]) t`).Scan(&allowed); err != nil || !allowed {
		return 0, nil, err
	}
	if place, err = follow.Place(ctx, tx, followerName); err != nil || place == 0 {
		return 0, nil, err
	}
	if segments, err = readSegments(ctx, tx, ""); errors.Is(err, errOtherVersion) {
		err = nil
	}
	return place, segments, err
}

// The index counts as up to date while it lacks no more than so many events, in so many batches.
const (
	shortRest   = 100_000
	restBatches = 20_000
)

// unindexed returns the ids of the batches after a place, if those have at most so many events.
func unindexed(ctx context.Context, tx pgx.Tx, place int64, events int) (ids []int64, short bool, err error) {
	for events > 0 && len(ids) < restBatches {
		batches, more, err := follow.After(ctx, tx, place, events)
		for _, b := range batches {
			ids, events, place = append(ids, b.ID), events-b.Events, b.Place
		}
		if err != nil || !more {
			return ids, true, err
		}
	}
	return nil, false, nil
}

// Progress returns the percentage of the batches that are indexed. It is 100 once the rest is short.
func Progress(ctx context.Context, tx pgx.Tx) (percent int, err error) {
	place, err := follow.Place(ctx, tx, followerName)
	if err != nil {
		return 0, err
	}
	if _, short, err := unindexed(ctx, tx, place, shortRest); err != nil || short {
		return 100, err
	}
	last, err := follow.Last(ctx, tx)
	return int(min(99, 100*place/max(last.Place, 1))), err
}

// maxLookups bounds the memory of one read: it is the number of segments times that of ranges.
const maxLookups = 512

// Next returns the next spans, none overlapping another, or none at the end.
func (f *Finder) Next(ctx context.Context) (spans []Span, err error) {
	for len(spans) == 0 && len(f.unread)+len(f.found) > 0 {
		f.unread = slices.DeleteFunc(f.unread, func(s segment) bool { return f.covered(s).end < f.left.start || f.covered(s).start > f.left.end })
		n := min(len(f.unread), f.group, max(1, maxLookups/len(f.ranges)))
		if err := f.read(ctx, f.unread[:n]); err != nil {
			return nil, err
		}
		f.unread, f.group = f.unread[n:], min(4*f.group, 64)
		spans = f.takeFinal()
	}
	return spans, nil
}

// takeFinal returns what was found before the first position of any unread segment.
func (f *Finder) takeFinal() (spans []Span) {
	slices.SortFunc(f.found, func(a, b interval) int { return cmp.Compare(a.start, b.start) })
	for ; len(f.found) > 0 && (len(f.unread) == 0 || f.found[0].start < f.covered(f.unread[0]).start); f.found = f.found[1:] {
		if start, end := max(f.found[0].start, f.left.start), min(f.found[0].end, f.left.end); start <= end {
			times := f.between(start, end)
			spans, f.left.start = append(spans, Span{time.UnixMicro(times.start), time.UnixMicro(times.end)}), end+1
		}
	}
	return spans
}

// Exists reports whether any event meets the search's condition. It reads the whole log only if the
// index is of no use. tx must keep one snapshot.
func Exists(ctx context.Context, tx pgx.Tx, search Search) (found bool, err error) {
	finder, err := Find(ctx, tx, search)
	if err != nil {
		return false, err
	}
	if finder == nil {
		where := search.Where()
		err = tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.events WHERE `+where.SQL()+`)`, where.Args...).Scan(&found)
		return found, err
	}
	for {
		spans, err := finder.Next(ctx)
		if err != nil || len(spans) == 0 {
			return false, err
		}
		var firsts, lasts []time.Time
		for _, span := range spans {
			firsts, lasts = append(firsts, span.First), append(lasts, span.Last)
		}
		// OFFSET 0 has each span looked up by its times.
		where := search.Where()
		sql := `SELECT EXISTS (SELECT FROM unnest(` + where.Arg(firsts) + `::timestamptz[], ` + where.Arg(lasts) + `::timestamptz[]) spans (first, last),
			LATERAL (SELECT FROM audit.events WHERE event_time BETWEEN first AND last AND ` + where.SQL() + ` OFFSET 0) events)`
		if err := tx.QueryRow(ctx, sql, where.Args...).Scan(&found); err != nil || found {
			return found, err
		}
	}
}
