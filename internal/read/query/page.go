package query

import (
	"context"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Page is one page of a search. NextCursor is nil on the last page.
type Page struct {
	Events     []Event  `json:"events"`
	NextCursor *string  `json:"nextCursor"`
	Warnings   []string `json:"warnings,omitempty"`
	Dropped    *Dropped `json:"dropped,omitempty"`
}

// pageBytes is the size after which a page ends, even if it has fewer events than its
// limit.
const pageBytes = 8 << 20

// pager fills one page.
type pager struct {
	Page
	reader    Reader
	search    *Search
	cursor    string
	limit     int
	templates templates
	last      *event.Event
	size      int
}

// Page reads up to limit events after a cursor, which is empty at the start.
func (r Reader) Page(ctx context.Context, s *Search, cursor string, limit int) (*Page, error) {
	if err := r.Resolve(ctx, s, cursor); err != nil {
		return nil, err
	}
	p := &pager{Page: Page{Events: []Event{}, Warnings: s.Warnings()}, reader: r, search: s, cursor: cursor, limit: limit}
	return &p.Page, r.view(ctx, "search events", func(tx pgx.Tx) (err error) {
		if p.templates, err = readTemplates(ctx, tx); err != nil {
			return err
		}
		if p.Dropped, err = s.dropped(ctx, tx); err != nil {
			return err
		}
		if sql, args, err := s.windowed(ctx, tx, cursor, limit+1); err != nil {
			return err
		} else if sql != "" {
			return p.read(ctx, tx, sql, args)
		}
		if parts, err := s.parts(ctx, tx, cursor, limit+1); err != nil {
			return err
		} else if parts != nil {
			return p.readParts(ctx, tx, parts)
		}
		boundaries, err := p.boundaries(ctx, tx)
		for n := 0; n <= len(boundaries) && err == nil && p.NextCursor == nil; n++ {
			err = p.readSlice(ctx, tx, boundaries, n)
		}
		return err
	})
}

// readParts fills the page from what the word index finds. The parts share the time that one statement has.
func (p *pager) readParts(ctx context.Context, tx pgx.Tx, parts *parts) error {
	for start := time.Now(); p.NextCursor == nil; {
		part, err := parts.next(ctx)
		if err != nil || len(part.spans) == 0 {
			return err
		}
		if spent := time.Since(start); p.reader.Timeout > 0 && spent > p.reader.Timeout/10 {
			if _, err := tx.Exec(ctx, `SET LOCAL statement_timeout = `+strconv.FormatInt(max(1, (p.reader.Timeout-spent).Milliseconds()), 10)); err != nil {
				return err
			}
		}
		sql, args, err := p.search.query(part, p.cursor, p.limit-len(p.Events)+1)
		if err == nil {
			err = p.read(ctx, tx, sql, args)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// fromCursor narrows a condition to the events from the pager's cursor on.
func (p *pager) fromCursor(where *filter.Where) error {
	if p.cursor == "" {
		return nil
	}
	return p.search.after(p.cursor, where)
}

// The indexes on attributes and on detail do not return rows in time order, and Postgres
// cannot tell a rare value from a common one. Scanning in time order is very slow for a
// rare value, and sorting every match is very slow for a common one. So such a search
// reads slices of time, and stops when the page is full. It scans the nearest nearEvents
// events in time order, and then asks the index for a slice that is sliceGrowth times as
// long, for one that is so much longer again, and only then for the rest.
const (
	nearEvents  = 3000
	sliceGrowth = 20
)

// boundaries returns the times that divide a search into those slices, or nil if one slice
// will do.
func (p *pager) boundaries(ctx context.Context, tx pgx.Tx) ([]time.Time, error) {
	s := p.search
	if !s.selection.Unordered() {
		return nil, nil
	}
	where, during := new(filter.Where), s.selection.Range()
	if !during.From.IsZero() {
		where.And("event_time >= " + where.Arg(during.From.Time))
	}
	if !during.To.IsZero() {
		where.And("event_time < " + where.Arg(during.To.Time))
	}
	if err := p.fromCursor(where); err != nil {
		return nil, err
	}
	direction := "DESC"
	if s.ascending() {
		direction = "ASC"
	}
	// The length is taken from the farther half, as the nearest events may be a few stray ones.
	var times []time.Time
	sql := `SELECT (array_agg(event_time))[` + strconv.Itoa(nearEvents/2) + `:] FROM (
		SELECT event_time FROM audit.events WHERE ` + where.SQL() + ` ORDER BY 1 ` + direction + ` LIMIT ` + strconv.Itoa(nearEvents) + `) near`
	if err := tx.QueryRow(ctx, sql, where.Args...).Scan(&times); err != nil || len(times) <= nearEvents/2 {
		return nil, err
	}
	const longest = 30 * 24 * time.Hour
	boundary := times[len(times)-1]
	length := 2 * min(max(boundary.Sub(times[0]), -longest), longest)
	return []time.Time{boundary, boundary.Add(sliceGrowth * length), boundary.Add(sliceGrowth * sliceGrowth * length)}, nil
}

// readSlice adds the events of slice n, which includes boundary n-1 and excludes boundary
// n.
func (p *pager) readSlice(ctx context.Context, tx pgx.Tx, boundaries []time.Time, n int) error {
	where := p.search.where()
	err := p.fromCursor(where)
	if err != nil {
		return err
	}
	reached, short := "<=", ">"
	if p.search.ascending() {
		reached, short = ">=", "<"
	}
	if n < len(boundaries) {
		where.And("event_time " + short + " " + where.Arg(boundaries[n]))
	}
	from := "audit.events WHERE " + where.SQL()
	if n > 0 {
		where.And("event_time " + reached + " " + where.Arg(boundaries[n-1]))
		// OFFSET 0 stops Postgres from pushing ORDER BY and LIMIT into the subquery, which would
		// make it scan in time order.
		from = "(SELECT * FROM audit.events WHERE " + where.SQL() + " OFFSET 0) matches"
	}
	return p.read(ctx, tx, `SELECT `+postgres.EventColumns+` FROM `+from+p.search.order(p.limit-len(p.Events)+1), where.Args)
}

// read adds the events of a query until the page is full.
func (p *pager) read(ctx context.Context, tx pgx.Tx, sql string, args []any) (err error) {
	rows, _ := tx.Query(ctx, sql, args...)
	defer rows.Close()
	for rows.Next() {
		if len(p.Events) == p.limit || p.size > pageBytes {
			p.NextCursor = new(p.search.cursor(p.last))
			break
		}
		p.size += postgres.RowBytes(rows)
		if p.last, err = scanEvent(rows); err != nil {
			return err
		}
		p.Events = append(p.Events, p.reader.present(p.last, p.templates))
	}
	rows.Close()
	return rows.Err()
}
