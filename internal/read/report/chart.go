package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"
)

// chart is laid out in the units of its SVG's viewBox.
type chart struct {
	Title, Note   string
	Width, Height float64
	Bars          []bar
	Labels        []label
}

type bar struct {
	X, Y, Width, Height float64
	Title               string
}

type label struct {
	X, Y         float64
	Anchor, Text string
}

// unit is the length of one bar of a timeline.
type unit struct {
	name, layout string
	start, next  func(time.Time) time.Time
}

func calendarUnit(name, layout string, years, months, days int) unit {
	return unit{name, layout, func(t time.Time) time.Time {
		start, _ := time.Parse(layout, t.Format(layout)) // what a layout writes, it reads
		return start
	}, func(t time.Time) time.Time { return t.AddDate(years, months, days) }}
}

var units = []unit{
	{"hour", "2006-01-02 15:04", func(t time.Time) time.Time { return t.Truncate(time.Hour) }, func(t time.Time) time.Time { return t.Add(time.Hour) }},
	calendarUnit("day", time.DateOnly, 0, 0, 1), calendarUnit("month", "2006-01", 0, 1, 0), calendarUnit("year", "2006", 1, 0, 0),
}

const maxBars = 125

// buckets returns the finest unit in which a span has at most maxBars, and their starts. It has none if there is no such unit.
func buckets(first, last time.Time) (u unit, starts []time.Time) {
	for _, u = range units {
		starts = nil
		for t := u.start(first.UTC()); !t.After(last) && len(starts) <= maxBars; t = u.next(t) {
			starts = append(starts, t)
		}
		if len(starts) <= maxBars {
			return u, starts
		}
	}
	return u, nil
}

// Timeline draws the section's events over the period, or nil if there are none.
func (p *part) Timeline() *chart {
	if p.Total == 0 {
		return nil
	}
	hours := slices.Sorted(maps.Keys(p.hours))
	first, last := time.Unix(hours[0], 0), time.Unix(hours[len(hours)-1], 0)
	from, to := first, last
	if period := p.m.Period; !period.From.IsZero() {
		from = period.From.Time
	}
	if period := p.m.Period; !period.To.IsZero() {
		to = period.To.Add(-time.Microsecond)
	}
	u, starts := buckets(from, to)
	if starts == nil {
		u, starts = buckets(first, last)
	}
	counts, most := map[time.Time]int{}, 1
	for hour, n := range p.hours {
		start := u.start(time.Unix(hour, 0).UTC())
		counts[start] += n
		most = max(most, counts[start])
	}
	const left, top, height = 48.0, 8.0, 80.0
	c := &chart{Title: "By " + u.name, Width: 720, Height: top + height + 18}
	c.Labels = []label{{left - 6, top + 8, "end", number(most)}, {left - 6, top + height, "end", "0"}}
	c.Bars = []bar{{left, top + height, c.Width - left, 0.5, "0"}}
	step := (c.Width - left) / float64(max(len(starts), 1))
	width := min(step*0.8, 48)
	for i, start := range starts {
		x := left + step*(float64(i)+0.5)
		if n := counts[start]; n > 0 {
			tall := max(height*float64(n)/float64(most), 1.5)
			c.Bars = append(c.Bars, bar{x - width/2, top + height - tall, width, tall, start.Format(u.layout) + ": " + number(n)})
		}
		if every := (len(starts) + 4) / 5; i%every == 0 && x < c.Width-45 {
			c.Labels = append(c.Labels, label{max(x, left), c.Height - 4, "middle", start.Format(u.layout)})
		}
	}
	return c
}

// Rankings draws the most frequent values of each of the section's charts that has any.
func (p *part) Rankings() (charts []*chart) {
	const shown, rowHeight, left, longest, labelLength = 10, 17.0, 178.0, 125.0, 30
	for _, t := range p.charts {
		groups := slices.DeleteFunc(t.sorted(), func(g *group) bool { return g.values[0] == "" || g == &t.rest })
		if len(groups) == 0 {
			continue
		}
		slices.SortStableFunc(groups, func(a, b *group) int { return cmp.Compare(b.count, a.count) })
		c := &chart{Title: heading(t.names[0]), Width: 350, Height: rowHeight * float64(min(len(groups), shown))}
		if t.rest.count > 0 {
			c.Note = fmt.Sprintf("among the first %s values only", number(len(groups)))
		} else if len(groups) > shown {
			c.Note = fmt.Sprintf("the %d most frequent of %s", shown, number(len(groups)))
		}
		for i, g := range groups[:min(len(groups), shown)] {
			y, width := rowHeight*float64(i), max(longest*float64(g.count)/float64(groups[0].count), 1.5)
			text := g.values[0]
			if runes := []rune(text); len(runes) > labelLength {
				text = string(runes[:labelLength/2]) + "…" + string(runes[len(runes)-labelLength/2+1:])
			}
			c.Bars = append(c.Bars, bar{left, y + 2, width, rowHeight - 5, fmt.Sprintf("%.200s: %s", g.values[0], number(g.count))})
			c.Labels = append(c.Labels, label{left - 6, y + 12, "end", text}, label{left + width + 4, y + 12, "start", number(g.count)})
		}
		charts = append(charts, c)
	}
	return charts
}
