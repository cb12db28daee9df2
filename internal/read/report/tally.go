package report

import (
	"maps"
	"slices"
	"strings"
	"time"
)

// tallyBytes bounds the memory of one tally, at about 40,000 usual values.
const tallyBytes = 4 << 20

// tally counts events by the values of some columns.
type tally struct {
	names  []string
	groups map[string]*group
	size   int
	// rest counts the events of the values that came once there was no room. The other counts are exact.
	rest group
}

type group struct {
	values      []string
	count       int
	first, last time.Time
}

func newTally(names ...string) *tally { return &tally{names: names, groups: map[string]*group{}} }

func (t *tally) add(at time.Time, n int, cell func(name string) string) {
	values := make([]string, len(t.names))
	for i, name := range t.names {
		values[i] = cell(name)
	}
	key := strings.Join(values, "\x00") // Postgres stores no NUL
	g := t.groups[key]
	if g == nil && t.size >= tallyBytes {
		g = &t.rest
	} else if g == nil {
		// A value may be a part of its event's text, all of which it would keep in memory.
		key = strings.Clone(key)
		g = &group{values: strings.Split(key, "\x00")}
		t.groups[key], t.size = g, t.size+len(key)+80
	}
	if g.count == 0 || at.Before(g.first) {
		g.first = at
	}
	if g.count == 0 || at.After(g.last) {
		g.last = at
	}
	g.count += n
}

const furtherValues = "(further values: too many to count apart)"

// sorted returns the groups by their values, and last the rest.
func (t *tally) sorted() []*group {
	groups := slices.SortedFunc(maps.Values(t.groups), func(a, b *group) int { return slices.Compare(a.values, b.values) })
	if t.rest.count > 0 {
		t.rest.values = append([]string{furtherValues}, make([]string, len(t.names)-1)...)
		groups = append(groups, &t.rest)
	}
	return groups
}
