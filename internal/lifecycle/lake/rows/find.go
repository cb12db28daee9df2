package rows

import (
	"context"
	"slices"
	"time"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
)

// Selection says which rows to find. A *filter.Selection is one.
type Selection interface {
	// Range has the times of all that match.
	Range() filter.Range
	// MayMatch reports whether any of some rows may match. has tells it whether one of them may have
	// one of some values in a column of text, or among the values of a map.
	MayMatch(has func(column string, values []string) bool) bool
	// Columns are those that Matches reads.
	Columns() []string
	// Matches must not keep the event.
	Matches(*event.Event) bool
}

// MayMatch reports whether a file or a row group with these bounds, by field id, may have a row of the selection.
func MayMatch(s Selection, lower, upper map[int][]byte) bool {
	first, last := lower[FieldID("event_time")], upper[FieldID("event_time")]
	if during := s.Range(); len(first) == 8 && len(last) == 8 {
		// A filter's times are cut to microseconds before they are compared.
		if !during.From.IsZero() && timeOf(last).Before(during.From.Truncate(time.Microsecond)) || !during.To.IsZero() && !timeOf(first).Before(during.To.Time) {
			return false
		}
	}
	return s.MayMatch(func(column string, values []string) bool {
		return mayHave(lower[FieldID(column)], upper[FieldID(column)], values)
	})
}

func mayHave(least, greatest []byte, values []string) bool {
	return least == nil || greatest == nil || slices.ContainsFunc(values, func(v string) bool { return string(least) <= v && v <= string(greatest) })
}

// Find calls fn with each row of the selection, whole and in the file's order. It rules out a row group
// by its bounds, then by the values that it must have, and then by the columns that the selection reads.
func (f *File) Find(ctx context.Context, s Selection, fn func(Row) error) error {
	// The time stands in for the columns of a selection that reads none.
	fields, err := f.fields(append(s.Columns(), "event_time"))
	if err != nil {
		return err
	}
	for i := range f.meta.RowGroups {
		g := f.group(i)
		if err := ctx.Err(); err != nil {
			return err
		}
		if may, err := g.mayMatch(s); err != nil {
			return err
		} else if !may {
			continue
		}
		var matches []int
		var e event.Event
		n := 0
		err := g.each(ctx, fields, func() *event.Event { e = event.Event{}; return &e }, func(r Row) error {
			if n++; s.Matches(r.Event) {
				matches = append(matches, n-1)
			}
			return nil
		})
		if err == nil && len(matches) > 0 {
			err = g.pick(ctx, matches, fn)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (g *group) mayMatch(s Selection) (may bool, err error) {
	lower, upper := map[int][]byte{}, map[int][]byte{}
	for _, c := range g.file.layout.leaves {
		statistics := &g.Columns[c.position].MetaData.Statistics
		lower[c.id], upper[c.id] = statistics.MinValue, statistics.MaxValue
	}
	may = MayMatch(s, lower, upper) && s.MayMatch(func(column string, values []string) bool {
		f := g.file.layout.named(column)
		if err != nil || f == nil || !mayHave(lower[f.ID], upper[f.ID], values) {
			return false
		}
		leaves := f.leaves[len(f.leaves)-1:]
		if err = g.fetch(leaves); err != nil {
			return false
		}
		wanted := make(map[string]bool, len(values))
		for _, value := range values {
			wanted[value] = true
		}
		chunk := g.reader(leaves[0])
		found := chunk.hasAny(wanted)
		err = chunk.err
		return found
	})
	return may, err
}

// pick reads the whole rows that have these numbers, which rise.
func (g *group) pick(ctx context.Context, numbers []int, fn func(Row) error) error {
	c, err := g.cursor(g.file.layout.fields)
	if err != nil {
		return err
	}
	next := 0
	for _, n := range numbers {
		for _, chunk := range c.chunks {
			chunk.skipRows(n - next)
		}
		row, err := c.read(ctx, new(event.Event))
		if err == nil {
			err = fn(row)
		}
		if next = n + 1; err != nil {
			return err
		}
	}
	return nil
}
