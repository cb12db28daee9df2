package query

import (
	"context"
	"strconv"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/sink/postgres"
)

// How many rows a stream asks for at a time.
const (
	firstFetch = 16
	maxFetch   = 500
)

// Stream calls fn with each matching event of one snapshot, and holds at most about
// pageBytes of them in memory. No statement is running while fn is, so a slow fn does not
// cause a time-out. A limit of 0 means all.
func (r Reader) Stream(ctx context.Context, s *Search, limit int, fn func(Event) error) error {
	if err := r.Resolve(ctx, s, ""); err != nil {
		return err
	}
	return r.view(ctx, "read events", func(tx pgx.Tx) error {
		t, err := readTemplates(ctx, tx)
		if err != nil {
			return err
		}
		st := &stream{tx: tx, search: s, limit: limit, rows: firstFetch}
		for !st.ended {
			events, err := st.next(ctx)
			if err != nil {
				return err
			}
			for _, e := range events {
				if err := fn(r.present(e, t)); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// stream reads a search through an SQL cursor. FETCH counts rows and not bytes, so each
// fetch is sized from the rows of the one before. If the events suddenly grow, the rows
// beyond pageBytes are discarded, and a new cursor is declared to read them again.
type stream struct {
	tx     pgx.Tx
	search *Search
	limit  int

	last            *event.Event
	returned, rows  int
	declared, ended bool
}

// declare opens the SQL cursor, positioned after the last event that was returned.
func (s *stream) declare(ctx context.Context) error {
	where := s.search.where()
	if s.last != nil {
		if err := s.search.after(s.search.cursor(s.last), where); err != nil {
			return err
		}
		if _, err := s.tx.Exec(ctx, `CLOSE stream`); err != nil {
			return err
		}
	}
	sql, args := s.search.sql(where, max(s.limit-s.returned, 0)), where.Args
	if s.last == nil && s.limit > 0 && s.limit <= maxFetch {
		if windowed, values, err := s.search.windowed(ctx, s.tx, "", s.limit); err != nil {
			return err
		} else if windowed != "" {
			sql, args = windowed, values
		}
	}
	_, err := s.tx.Exec(ctx, `DECLARE stream NO SCROLL CURSOR FOR `+sql, args...)
	return err
}

func (s *stream) next(ctx context.Context) (events []*event.Event, err error) {
	if !s.declared {
		if err := s.declare(ctx); err != nil {
			return nil, err
		}
		s.declared = true
	}
	// The statement's text says nothing of its columns, so they must not be cached.
	rows, _ := s.tx.Query(ctx, `FETCH `+strconv.Itoa(s.rows)+` FROM stream`, pgx.QueryExecModeDescribeExec)
	defer rows.Close()
	size := 0
	for rows.Next() {
		if size > pageBytes {
			s.declared = false
			break
		}
		size += postgres.RowBytes(rows)
		if s.last, err = scanEvent(rows); err != nil {
			return nil, err
		}
		events = append(events, s.last)
	}
	rows.Close()
	s.returned, s.ended = s.returned+len(events), s.declared && len(events) < s.rows
	// Aiming at half of pageBytes leaves room for events to vary in size.
	fitting := pageBytes / 2 / (size/max(len(events), 1) + 1)
	s.rows = max(1, min(fitting, 2*s.rows, maxFetch))
	return events, rows.Err()
}
