// Package counts keeps audit.counts: how many events each span of time has, by kind. Readers get a
// histogram from it, and the times at which to look for a rare kind.
//
// A job adds each batch in the transaction that takes it out of audit.uncounted, and retention
// removes a month's counts in the transaction that drops it. So in any snapshot, the counts and the
// events of the uncounted batches together are exact.
package counts

import (
	"maps"
	"slices"
	"time"
)

// level is the length of a span. Each is made of whole spans of the one before, and five minutes
// divide the offset of every time zone that is in use.
type level int16

const (
	fiveMinutes level = iota
	hour
	day
	month
)

// shortest is the least length of each level's spans.
var shortest = [...]time.Duration{5 * time.Minute, time.Hour, 24 * time.Hour, 28 * 24 * time.Hour}

// start returns the start of the span that holds t.
func (l level) start(t time.Time) time.Time {
	if t = t.UTC(); l == month {
		return time.Date(t.Year(), t.Month(), 1, 0, 0, 0, 0, time.UTC)
	}
	return t.Truncate(shortest[l])
}

// end returns the end of the span that holds t.
func (l level) end(t time.Time) time.Time {
	if l == month {
		return l.start(t).AddDate(0, 1, 0)
	}
	return l.start(t).Add(shortest[l])
}

// nearest returns the start or the end of the span that holds t, whichever is nearer.
func (l level) nearest(t time.Time) time.Time {
	if start, end := l.start(t), l.end(t); t.Sub(start) > end.Sub(t) {
		return end
	}
	return l.start(t)
}

// otherKinds is the kind of the events that came when audit.count_kinds was full.
const otherKinds = 0

// tally describes some events. Its times are in microseconds.
type tally struct{ events, earliest, latest int64 }

func (t tally) plus(other tally) tally {
	if t.events == 0 {
		return other
	}
	return tally{t.events + other.events, min(t.earliest, other.earliest), max(t.latest, other.latest)}
}

// span identifies a row of audit.counts. since is in microseconds.
type span struct {
	level level
	since int64
}

// cells are rows of audit.counts, with the tally of each kind.
type cells map[span]map[int32]tally

func (c cells) add(at span, kind int32, t tally) {
	if c[at] == nil {
		c[at] = map[int32]tally{}
	}
	c[at][kind] = c[at][kind].plus(t)
}

// rollUp adds the cells of a level to those of the next.
func (c cells) rollUp(l level) {
	for _, at := range slices.Collect(maps.Keys(c)) {
		if at.level == l {
			above := span{l + 1, (l + 1).start(time.UnixMicro(at.since)).UnixMicro()}
			for kind, t := range c[at] {
				c.add(above, kind, t)
			}
		}
	}
}

// row is a row of audit.counts.
type row struct {
	level            level
	since            time.Time
	kinds            []int32
	events           []int64
	earliest, latest []time.Time
}

const rowColumns = `level, since, kinds, events, earliest, latest`

func (r *row) fields() []any {
	return []any{&r.level, &r.since, &r.kinds, &r.events, &r.earliest, &r.latest}
}

func (r *row) span() span { return span{r.level, r.since.UnixMicro()} }

// tallies yields each kind's. Arrays that differ in length were edited, which `verify` reports.
func (r *row) tallies(yield func(int32, tally) bool) {
	for i := range min(len(r.kinds), len(r.events), len(r.earliest), len(r.latest)) {
		if !yield(r.kinds[i], tally{r.events[i], r.earliest[i].UnixMicro(), r.latest[i].UnixMicro()}) {
			return
		}
	}
}

func rowOf(at span, tallies map[int32]tally) *row {
	r := &row{level: at.level, since: time.UnixMicro(at.since), kinds: slices.Sorted(maps.Keys(tallies))}
	for _, kind := range r.kinds {
		t := tallies[kind]
		r.events, r.earliest, r.latest = append(r.events, t.events), append(r.earliest, time.UnixMicro(t.earliest)), append(r.latest, time.UnixMicro(t.latest))
	}
	return r
}
