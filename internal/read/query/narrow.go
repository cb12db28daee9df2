package query

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/wordindex"
)

// find asks the word index at which times a search's events may be, from a cursor on. It returns nil
// if the index cannot tell.
func (s *Search) find(ctx context.Context, tx pgx.Tx, cursor string) (*wordindex.Finder, error) {
	during := s.selection.Range()
	search := wordindex.Search{Needs: s.selection.Needs(), Where: s.where, From: during.From.Time, To: during.To.Time, Descending: !s.ascending()}
	if cursor != "" {
		raw, err := s.decode(cursor)
		if err != nil {
			return nil, err
		}
		if s.ascending() {
			search.From = readTime(raw)
		} else {
			search.To = readTime(raw)
		}
	}
	return wordindex.Find(ctx, tx, search)
}

// candidates are the events that a search has to be tried on: all of them, or those of some spans of time.
type candidates struct {
	narrowed bool
	spans    []wordindex.Span
}

// maxCandidates bounds the memory of a search that takes all its candidates at once.
const maxCandidates = 500_000

// candidates returns all those of a resolved search, in tx's snapshot.
func (s *Search) candidates(ctx context.Context, tx pgx.Tx) (c candidates, err error) {
	finder, err := s.find(ctx, tx, "")
	for finder != nil && err == nil && len(c.spans) <= maxCandidates {
		var more []wordindex.Span
		if more, err = finder.Next(ctx); len(more) == 0 {
			return candidates{true, c.spans}, err
		}
		c.spans = append(c.spans, more...)
	}
	return candidates{}, err
}

// from returns what stands for audit.events after FROM. It adds only arguments to where.
func (c candidates) from(where *filter.Where) string {
	if !c.narrowed {
		return `audit.events`
	}
	if len(c.spans) == 0 {
		return `(SELECT * FROM audit.events WHERE false) events`
	}
	firsts, lasts := make([]time.Time, len(c.spans)), make([]time.Time, len(c.spans))
	for i, span := range c.spans {
		firsts[i], lasts[i] = span.First, span.Last
	}
	// The outer bounds let the planner leave out partitions.
	outer := `SELECT * FROM audit.events WHERE event_time BETWEEN ` + where.Arg(slices.MinFunc(firsts, time.Time.Compare)) +
		` AND ` + where.Arg(slices.MaxFunc(lasts, time.Time.Compare))
	if len(c.spans) == 1 {
		return `(` + outer + `) events`
	}
	// OFFSET 0 has each span looked up by its times, whatever else the search asks for.
	return `(SELECT events.* FROM unnest(` + where.Arg(firsts) + `::timestamptz[], ` + where.Arg(lasts) + `::timestamptz[]) spans (first, last),
		LATERAL (` + outer + ` AND event_time BETWEEN first AND last OFFSET 0) events) events`
}

func isWide(span wordindex.Span) bool { return !span.First.Equal(span.Last) }

// narrow adds the candidates to a condition, for a query whose FROM is not ours to choose. Postgres
// tries every time in every partition, so that pays only for a few.
func (c candidates) narrow(where *filter.Where) *filter.Where {
	const few = 20_000
	if c.narrowed && len(c.spans) <= few && !slices.ContainsFunc(c.spans, isWide) {
		times := make([]time.Time, len(c.spans))
		for i, span := range c.spans {
			times[i] = span.First
		}
		where.And("event_time = ANY (" + where.Arg(times) + ")")
	}
	return where
}

// parts divides a search into queries that follow each other in its order, so that a reader who has
// enough can stop. Each is of one wide span, or of a growing number of instants.
type parts struct {
	search *Search
	finder *wordindex.Finder
	spans  []wordindex.Span
	size   int
}

const maxPart = 8192

// parts returns nil if the word index does not narrow the search. wanted is about how many events
// the caller needs.
func (s *Search) parts(ctx context.Context, tx pgx.Tx, cursor string, wanted int) (*parts, error) {
	finder, err := s.find(ctx, tx, cursor)
	if finder == nil || err != nil {
		return nil, err
	}
	return &parts{search: s, finder: finder, size: min(wanted, maxPart)}, nil
}

// next returns the candidates of the next part, which has no spans at the end.
func (p *parts) next(ctx context.Context) (candidates, error) {
	for len(p.spans) < p.size && !slices.ContainsFunc(p.spans, isWide) {
		more, err := p.finder.Next(ctx)
		if err != nil {
			return candidates{}, err
		} else if len(more) == 0 {
			break
		}
		p.spans = append(p.spans, more...)
	}
	n := min(p.size, len(p.spans))
	if wide := slices.IndexFunc(p.spans[:n], isWide); wide >= 0 {
		n = max(wide, 1)
	}
	part := candidates{true, p.spans[:n]}
	p.spans, p.size = p.spans[n:], min(4*p.size, maxPart)
	return part, nil
}

// query selects the search's events among some candidates, after a cursor if there is one. A limit of
// 0 means all.
func (s *Search) query(c candidates, cursor string, limit int) (sql string, args []any, err error) {
	where := s.where()
	if cursor != "" {
		err = s.after(cursor, where)
	}
	sql = `SELECT ` + postgres.EventColumns + ` FROM ` + c.from(where) + ` WHERE ` + where.SQL() + s.order(limit)
	return sql, where.Args, err
}
