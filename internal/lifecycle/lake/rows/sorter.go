package rows

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/auditsink/auditsink/internal/model/event"
)

// Order is an order of rows. Ties go by the event's id.
type Order int

const (
	// ByTarget is the order of the table's files: by month, target_id with nulls first, target_type and time.
	ByTarget Order = iota
	// OldestFirst and NewestFirst go by the event's time.
	OldestFirst
	NewestFirst
)

const defaultMemory = 32 << 20

// Sorter sorts any number of rows. What exceeds its memory goes to a temporary file that has no name,
// so that nothing is left of it however the process ends. The zero value is ready, and must be closed.
type Sorter struct {
	Order Order
	// Memory is how many bytes of rows it holds at once. If it is 0, that is 32 MiB.
	Memory int

	// space has the items that are in memory, each a key and then a record.
	space []byte
	items []item
	spill *spill
	count int64

	row     Row
	encoded []byte
}

type item struct{ start, keyEnd, end uint32 }

const monthBytes = 8

// appendTime appends bytes that sort as the times do.
func appendTime(key []byte, t time.Time) []byte {
	return binary.BigEndian.AppendUint64(key, uint64(t.UnixMicro())^1<<63)
}

func (o Order) appendKey(key []byte, e *event.Event) []byte {
	if o == ByTarget {
		// Stored text has no NUL, so that ends it, and sorts before any text that goes on.
		key = append(append(appendTime(key, MonthOf(e.EventTime)), e.Target.ID...), 0)
		key = append(append(key, e.Target.Type...), 0)
	}
	if key = append(appendTime(key, e.EventTime), e.ID[:]...); o == NewestFirst {
		for i := range key {
			key[i] = ^key[i]
		}
	}
	return key
}

func (s *Sorter) memory() int { return min(cmp.Or(s.Memory, defaultMemory), 1<<30) }

// Len returns how many rows the sorter has.
func (s *Sorter) Len() int64 { return s.count }

// Add adds a copy of a row.
func (s *Sorter) Add(r Row) (err error) {
	s.row, s.encoded = r, s.Order.appendKey(s.encoded[:0], r.Event)
	keyBytes := len(s.encoded)
	if s.encoded, err = table().appendRecord(s.encoded, &s.row); err != nil {
		return err
	}
	if len(s.space)+len(s.encoded) > s.memory() && len(s.items) > 0 {
		if err := s.spillItems(); err != nil {
			return err
		}
	}
	start := len(s.space)
	if needed := start + len(s.encoded); needed > cap(s.space) {
		// Growing in large steps leaves less garbage than append would.
		s.space = append(make([]byte, 0, max(needed, min(8*needed, s.memory()))), s.space...)
	}
	s.space = append(s.space, s.encoded...)
	s.items = append(s.items, item{uint32(start), uint32(start + keyBytes), uint32(len(s.space))})
	s.count++
	return nil
}

// source gives keys and records in order, and io.EOF after the last. They are valid until the next call.
type source func() (key, record []byte, err error)

func (s *Sorter) sortItems() source {
	slices.SortFunc(s.items, func(a, b item) int { return bytes.Compare(s.space[a.start:a.keyEnd], s.space[b.start:b.keyEnd]) })
	rest := s.items
	return func() (key, record []byte, err error) {
		if len(rest) == 0 {
			return nil, nil, io.EOF
		}
		next := rest[0]
		rest = rest[1:]
		return s.space[next.start:next.keyEnd], s.space[next.keyEnd:next.end], nil
	}
}

func (s *Sorter) spillItems() (err error) {
	if s.spill == nil {
		if s.spill, err = newSpill(); err != nil {
			return err
		}
	}
	if err := s.spill.addRun(s.sortItems()); err != nil {
		return err
	}
	s.space, s.items = s.space[:0], s.items[:0]
	return nil
}

// sorted returns all the rows.
func (s *Sorter) sorted(ctx context.Context) (source, error) {
	if s.spill == nil {
		return cancellable(ctx, s.sortItems()), nil
	}
	if err := s.spillItems(); err != nil {
		return nil, err
	}
	s.space, s.items = nil, nil
	for fitting(s.spill.runs, s.memory()) < len(s.spill.runs) {
		merged, err := s.spill.mergeSome(ctx, s.memory())
		if err != nil {
			return nil, err
		}
		s.spill.close()
		s.spill = merged
	}
	return cancellable(ctx, s.spill.merge(s.spill.runs)), nil
}

func cancellable(ctx context.Context, next source) source {
	return func() (key, record []byte, err error) {
		if err := ctx.Err(); err != nil {
			return nil, nil, err
		}
		return next()
	}
}

// Each calls fn with the rows in order. Afterwards the sorter is empty, even after an error.
func (s *Sorter) Each(ctx context.Context, fn func(Row) error) error {
	defer s.Close()
	next, err := s.sorted(ctx)
	if err != nil {
		return err
	}
	for {
		_, record, err := next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		row := Row{Event: new(event.Event)}
		if err == nil {
			err = decode(table().fields, record, &row)
		}
		if err == nil {
			err = fn(row)
		}
		if err != nil {
			return err
		}
	}
}

// WriteFiles writes the rows, which must be ByTarget, as files of about targetBytes, month by month.
// put stores one file, and must call write exactly once. Afterwards the sorter is empty, even after an error.
func (s *Sorter) WriteFiles(ctx context.Context, targetBytes int64, put func(month time.Time, write func(io.Writer) (Stats, error)) error) error {
	defer s.Close()
	next, err := s.sorted(ctx)
	if err != nil {
		return err
	}
	key, record, ended := next()
	for ended == nil {
		month := [monthBytes]byte(key)
		calls, failure := 0, errors.New("the sorter's file was not written exactly once")
		err := put(time.UnixMicro(int64(binary.BigEndian.Uint64(key)^1<<63)).UTC(), func(out io.Writer) (stats Stats, err error) {
			if calls++; calls > 1 {
				return stats, errors.New("the rows of a file cannot be written twice")
			}
			defer func() { failure = err }()
			w := NewWriter(out)
			for full := false; !full && ended == nil && [monthBytes]byte(key) == month; key, record, ended = next() {
				if err := w.writeRecord(record); err != nil {
					return stats, err
				}
				full = w.size >= targetBytes || len(w.meta.RowGroups) == fileGroups
			}
			if ended != nil && !errors.Is(ended, io.EOF) {
				return stats, ended
			}
			return w.Close()
		})
		// A put that hid a failure would lose rows without a word.
		if err = cmp.Or(err, failure); err != nil {
			return err
		}
	}
	if errors.Is(ended, io.EOF) {
		return nil
	}
	return ended
}

// Close discards the rows. The sorter can be used again.
func (s *Sorter) Close() {
	if s.spill != nil {
		s.spill.close()
	}
	*s = Sorter{Order: s.Order, Memory: s.Memory}
}
