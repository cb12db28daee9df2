package query

import (
	"cmp"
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
		if st.parts, err = s.parts(ctx, tx, "", cmp.Or(limit, maxPart)); st.parts != nil {
			err = st.nextPart(ctx)
		}
		if err != nil {
			return err
		}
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

	// parts is nil unless the word index narrows the search. Each part then has a cursor of its own.
	parts *parts
	part  candidates

	last                    *event.Event
	returned, rows          int
	opened, declared, ended bool
}

// declare opens the SQL cursor, positioned after the last event that was returned.
func (s *stream) declare(ctx context.Context) error {
	var cursor string
	if s.last != nil {
		cursor = s.search.cursor(s.last)
	}
	sql, args, err := s.search.query(s.part, cursor, max(s.limit-s.returned, 0))
	if err != nil {
		return err
	}
	if s.opened {
		if _, err := s.tx.Exec(ctx, `CLOSE stream`); err != nil {
			return err
		}
	} else if s.limit > 0 && s.limit <= maxFetch {
		if windowed, values, err := s.search.windowed(ctx, s.tx, "", s.limit); err != nil {
			return err
		} else if windowed != "" {
			sql, args = windowed, values
		}
	}
	_, err = s.tx.Exec(ctx, `DECLARE stream NO SCROLL CURSOR FOR `+sql, args...)
	s.opened, s.declared = true, true
	return err
}

// nextPart moves on to the next part, or ends the stream.
func (s *stream) nextPart(ctx context.Context) (err error) {
	if s.ended = s.parts == nil || s.limit > 0 && s.returned == s.limit; !s.ended {
		s.part, err = s.parts.next(ctx)
		s.declared, s.ended = false, len(s.part.spans) == 0
	}
	return err
}

func (s *stream) next(ctx context.Context) (events []*event.Event, err error) {
	if !s.declared {
		if err := s.declare(ctx); err != nil {
			return nil, err
		}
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
	if s.returned += len(events); rows.Err() != nil {
		return nil, rows.Err()
	}
	if s.declared && len(events) < s.rows {
		err = s.nextPart(ctx)
	}
	// Aiming at half of pageBytes leaves room for events to vary in size.
	fitting := pageBytes / 2 / (size/max(len(events), 1) + 1)
	s.rows = max(1, min(fitting, 2*s.rows, maxFetch))
	return events, err
}
