package report

import (
	"context"
	"slices"
	"time"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
)

// A page lists this many rows of a section, or as many as fit in keptBytes, and says so if there are more. CSV and a
// handout list them all, by reading the section a second time.
const (
	maxListed = 10_000
	keptBytes = 8 << 20
)

// part is a section with what was found for it.
type part struct {
	*Section
	m      *making
	Number int
	// Filter is the expression with its parameters filled in, and narrowed by the job's.
	Filter    string
	selection *filter.Selection
	approvals *approvals
	// lacks has the words for want of which the catalogue allows no match.
	lacks []string

	Total, unsealed int
	// Withheld says why dead letters were not counted.
	Withheld string
	hours    map[int64]int
	charts   []*tally
	groups   *tally
	// header names the cells of a row. It is nil if the section lists no events.
	header []string
	// kept are the first rows. full is set once one did not fit.
	kept [][]string
	size int
	full bool
}

// item is an event as a report shows it.
type item struct {
	*event.Event
	approval string
}

// searches is the part of the recorded reads that can have a reader's text.
const searches = "own:true detail.filter:*"

func (m *making) newPart(ctx context.Context, number int, s *Section) (p *part, err error) {
	p = &part{Section: s, m: m, Number: number, hours: map[int64]int{}}
	if s.From == fromLetters {
		p.groups = newTally("reason", "state")
		p.charts = []*tally{newTally("reason")}
		return p, nil
	}
	filled := searches
	if s.From == fromEvents {
		filled = fill(s.Query, m.Values)
	}
	p.Filter, p.lacks = join("AND", filled, m.Query), lacking(filled, m.vocabulary)
	if p.selection, err = m.selectEvents(ctx, &filter.Filter{Query: p.Filter, Range: m.Period}); err != nil {
		return nil, err
	}
	for _, name := range s.Charts {
		p.charts = append(p.charts, newTally(name))
	}
	if len(s.GroupBy) > 0 {
		p.groups = newTally(s.GroupBy...)
	}
	p.header = s.header()
	if s.Approval != nil {
		p.approvals, err = m.newApprovals(ctx, s.Approval)
	}
	return p, err
}

// Obstacle says why the section is bound to be empty. History outlives a catalogue, so one that has events applies.
func (p *part) Obstacle() string {
	if p.Total > 0 {
		return ""
	}
	return obstacle(p.lacks)
}

// scan calls fn with the section's items, some at a time: the loaded ones and then the log's, each oldest first.
func (p *part) scan(ctx context.Context, fn func([]item) error) error {
	page := func(events []*event.Event) (err error) {
		items := make([]item, len(events))
		for i, e := range events {
			items[i].Event = e
		}
		if p.approvals != nil {
			if items, err = p.approvals.sift(ctx, items); err != nil {
				return err
			}
		}
		for _, it := range items {
			if markUnreadable(it.Event); p.m.Handout != nil {
				p.m.person.withholdOthers(it.Event)
			}
		}
		return fn(items)
	}
	where := p.selection.Where()
	one := func(e *event.Event) error {
		if p.From == fromSearches && !p.m.person.wasAskedFor(e) {
			return nil
		}
		return page([]*event.Event{e})
	}
	if p.From == fromSearches {
		where.And(`target_id IS NULL OR target_id = 'feed'`) // a read with another target took no search, and this has an index
	}
	if p.m.loaded {
		if err := p.m.snapshot.EachLoaded(ctx, where, one); err != nil {
			return err
		}
	}
	if p.From == fromSearches {
		return p.m.snapshot.Each(ctx, where, "ORDER BY event_time, event_id", one)
	}
	return p.m.snapshot.Pages(ctx, p.selection, page)
}

func (p *part) count(ctx context.Context) error {
	if p.From == fromLetters {
		return p.countLetters(ctx)
	}
	return p.scan(ctx, func(items []item) error {
		for _, it := range items {
			p.add(it.EventTime, 1, func(name string) string { return p.m.cell(it, name) })
			if p.header != nil && !p.full {
				p.keep(p.m.row(it, p.header))
			}
		}
		unsealed, err := p.m.basis.countUnsealed(ctx, p.m.snapshot.Tx, items)
		p.unsealed += unsealed
		return err
	})
}

func (p *part) add(at time.Time, n int, cell func(name string) string) {
	p.Total += n
	p.hours[at.Truncate(time.Hour).Unix()] += n
	for _, t := range p.charts {
		t.add(at, n, cell)
	}
	if p.groups != nil {
		p.groups.add(at, n, cell)
	}
}

func (p *part) keep(row []string) {
	for _, cell := range row {
		p.size += len(cell)
	}
	if p.full = len(p.kept) == maxListed || p.size > keptBytes; !p.full {
		p.kept = append(p.kept, row)
	}
}

// Cut reports whether the list leaves out some of the section's events.
func (p *part) Cut() bool { return p.full && p.m.Format != "csv" && p.m.Handout == nil }

// eachRow calls fn with the rows that are to be listed.
func (p *part) eachRow(ctx context.Context, fn func([]string) error) error {
	if !p.full || p.Cut() {
		for _, row := range p.kept {
			if err := fn(row); err != nil {
				return err
			}
		}
		return nil
	}
	return p.scan(ctx, func(items []item) error {
		for _, it := range items {
			if err := fn(p.m.row(it, p.header)); err != nil {
				return err
			}
		}
		return nil
	})
}

// header returns the columns of a section's list, or nil if it has none.
func (s *Section) header() (names []string) {
	if s.From == fromLetters || s.List != nil && !*s.List {
		return nil
	}
	all := slices.Concat([]string{timeColumn, sentenceColumn}, s.Columns)
	if s.Approval != nil {
		all = append(all, approvalColumn)
	}
	return distinct(append(all, idColumn))
}

func distinct(names []string) (first []string) {
	for _, name := range names {
		if !slices.Contains(first, name) {
			first = append(first, name)
		}
	}
	return first
}
