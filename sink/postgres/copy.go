package postgres

import (
	"context"
	"encoding/binary"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

// copyRows is the input of a binary COPY. pgx's CopyFrom would box every value,
// and would ask the server for the column types each time.
type copyRows struct {
	columns uint16
	buf     []byte
}

const (
	copyHeader   = "PGCOPY\n\xff\r\n\x00" + "\x00\x00\x00\x00" + "\x00\x00\x00\x00"
	copyTrailer  = "\xff\xff"
	copyNull     = "\xff\xff\xff\xff"
	jsonbVersion = 1
	// postgresEpoch is 2000-01-01 in Unix microseconds.
	postgresEpoch = 946_684_800_000_000
)

// copyEach stores a row for each item, if there are any. The rows are built as
// Postgres takes them, so the two work at once and no batch is held whole.
func copyEach[T any](ctx context.Context, tx pgx.Tx, table, columns string, items []T, write func(*copyRows, T)) error {
	if len(items) == 0 {
		return nil
	}
	source := &copySource[T]{items: items, write: write}
	source.rows = copyRows{columns: uint16(strings.Count(columns, ",") + 1), buf: []byte(copyHeader)}
	defer source.close()
	_, err := tx.Conn().PgConn().CopyFrom(ctx, source, "COPY "+table+" ("+columns+") FROM STDIN BINARY")
	return err
}

type copySource[T any] struct {
	mu    sync.Mutex
	items []T
	write func(*copyRows, T)
	rows  copyRows
	sent  int // of rows.buf
}

func (s *copySource[T]) Read(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sent == len(s.rows.buf) {
		s.rows.buf, s.sent = s.rows.buf[:0], 0
	}
	// Stopping short of len(p) leaves room for the last row, as a rule.
	for len(s.items) > 0 && len(s.rows.buf) <= len(p)*7/8 {
		s.write(s.rows.next(), s.items[0])
		if s.items = s.items[1:]; len(s.items) == 0 {
			s.rows.buf = append(s.rows.buf, copyTrailer...)
		}
	}
	if len(s.rows.buf) == 0 {
		return 0, io.EOF
	}
	n := copy(p, s.rows.buf[s.sent:])
	s.sent += n
	return n, nil
}

// close gives the items back to the caller: after a connection breaks, pgx may
// still read.
func (s *copySource[T]) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.items = nil
}

// next starts a row. One value for each column must follow.
func (c *copyRows) next() *copyRows {
	c.buf = binary.BigEndian.AppendUint16(c.buf, c.columns)
	return c
}

func (c *copyRows) word(n int) *copyRows {
	c.buf = binary.BigEndian.AppendUint32(c.buf, uint32(n))
	return c
}

func (c *copyRows) null() *copyRows {
	c.buf = append(c.buf, copyNull...)
	return c
}

// sized writes a value whose length is known only once it is written.
func (c *copyRows) sized(write func()) *copyRows {
	start := len(c.word(0).buf)
	write()
	binary.BigEndian.PutUint32(c.buf[start-4:], uint32(len(c.buf)-start))
	return c
}

// bytes writes a bytea or a uuid; nil is null.
func (c *copyRows) bytes(b []byte) *copyRows {
	if b == nil {
		return c.null()
	}
	c.buf = append(c.word(len(b)).buf, b...)
	return c
}

// text writes null for the empty string.
func (c *copyRows) text(s string) *copyRows {
	if s == "" {
		return c.null()
	}
	c.buf = append(c.word(len(s)).buf, s...)
	return c
}

// texts writes null for the empty array.
func (c *copyRows) texts(items []string) *copyRows {
	if len(items) == 0 {
		return c.null()
	}
	return c.sized(func() {
		const dimensions, hasNulls, lowerBound = 1, 0, 1
		c.word(dimensions).word(hasNulls).word(pgtype.TextOID).word(len(items)).word(lowerBound)
		for _, item := range items {
			c.text(item)
		}
	})
}

func (c *copyRows) boolean(b bool) *copyRows {
	if b {
		return c.text("\x01")
	}
	return c.text("\x00")
}

func (c *copyRows) erasures(e *event.Erasures) *copyRows {
	if e == nil {
		return c.null()
	}
	return c.jsonb(e.JSON())
}

func (c *copyRows) integer(n int32) *copyRows { return c.word(4).word(int(n)) }

func (c *copyRows) bigint(n int64) *copyRows {
	c.buf = binary.BigEndian.AppendUint64(c.word(8).buf, uint64(n))
	return c
}

func (c *copyRows) time(t time.Time) *copyRows { return c.bigint(t.UnixMicro() - postgresEpoch) }

func (c *copyRows) jsonb(document []byte) *copyRows {
	return c.sized(func() { c.buf = append(append(c.buf, jsonbVersion), document...) })
}

func (c *copyRows) attributes(a schemas.Attributes) *copyRows {
	return c.sized(func() { c.buf = a.AppendJSON(append(c.buf, jsonbVersion)) })
}

// column writes one of an event's columns.
func (c *copyRows) column(of *column.Column, e *schemas.AuditEventV1) {
	switch value := of.Of(e).(type) {
	case *string:
		c.text(*value)
	case *schemas.Attributes:
		c.attributes(*value)
	case *[]string:
		c.texts(*value)
	case *time.Time:
		c.time(*value)
	case *bool:
		c.boolean(*value)
	case *int32:
		c.integer(*value)
	case *int64:
		if of.Nullable && *value == 0 {
			c.null()
		} else {
			c.bigint(*value)
		}
	}
}

const coordinateColumns = "record_id, kafka_topic, kafka_partition, kafka_offset"

func (c *copyRows) coordinates(at event.Coordinates) *copyRows {
	return c.bytes(at.RecordID[:]).text(at.Topic).integer(at.Partition).bigint(at.Offset)
}
