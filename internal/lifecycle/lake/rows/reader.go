package rows

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/parquet-go/parquet-go/format"

	"github.com/auditsink/auditsink/internal/model/event"
)

// Each calls fn with every row, which fn may keep. If columns are named, only those are read and set.
// A row's salts are as the file has them: check ledger.HasValidSalts before hashing it.
func (f *File) Each(ctx context.Context, fn func(Row) error, columns ...string) error {
	fields, err := f.fields(columns)
	if err != nil {
		return err
	}
	for i := range f.meta.RowGroups {
		if err := f.group(i).each(ctx, fields, func() *event.Event { return new(event.Event) }, fn); err != nil {
			return err
		}
	}
	return nil
}

// fields returns those of the named fields that the file has, or all if none is named.
func (f *File) fields(names []string) ([]*field, error) {
	for _, name := range names {
		if table().named(name) == nil {
			return nil, fmt.Errorf("the lake has no column %s", name)
		}
	}
	return slices.DeleteFunc(slices.Clone(f.layout.fields), func(c *field) bool { return len(names) > 0 && !slices.Contains(names, c.Name) }), nil
}

// group is a row group that is being read.
type group struct {
	*format.RowGroup
	file *File
	// chunks has the bytes of each leaf that was fetched.
	chunks [][]byte
}

func (f *File) group(n int) *group {
	return &group{&f.meta.RowGroups[n], f, make([][]byte, len(f.layout.leaves))}
}

// fetch reads the chunks of some leaves, which are in order. Those that are close take one request.
func (g *group) fetch(leaves []*leaf) error {
	const gap = 256 << 10
	span := func(c *leaf) (start, end int64) {
		meta := &g.Columns[c.position].MetaData
		return startOf(meta), startOf(meta) + meta.TotalCompressedSize
	}
	missing := slices.DeleteFunc(slices.Clone(leaves), func(c *leaf) bool { return g.chunks[c.position] != nil })
	for len(missing) > 0 {
		start, end := span(missing[0])
		n := 1
		for ; n < len(missing); n++ {
			from, to := span(missing[n])
			if from > end+gap {
				break
			}
			end = to
		}
		b, err := g.file.read(start, end)
		if err != nil {
			return err
		}
		for _, c := range missing[:n] {
			from, to := span(c)
			g.chunks[c.position] = b[from-start : to-start]
		}
		missing = missing[n:]
	}
	return nil
}

// reader starts on a chunk that was fetched.
func (g *group) reader(c *leaf) *chunkReader {
	meta := &g.Columns[c.position].MetaData
	return &chunkReader{leaf: c, meta: meta, rest: g.chunks[c.position], allowed: meta.TotalUncompressedSize}
}

// cursor reads some fields of a row group, row by row.
type cursor struct {
	fields []*field
	chunks []*chunkReader
	// row and record are kept so that a row allocates only what its caller gets.
	row             Row
	record, entries []byte
}

func (g *group) cursor(fields []*field) (*cursor, error) {
	var leaves []*leaf
	for _, f := range fields {
		leaves = append(leaves, f.leaves...)
	}
	if err := g.fetch(leaves); err != nil {
		return nil, err
	}
	c := &cursor{fields: fields}
	for _, l := range leaves {
		chunk := g.reader(l)
		chunk.advance(1)
		c.chunks = append(c.chunks, chunk)
	}
	return c, c.err()
}

func (c *cursor) err() error {
	for _, chunk := range c.chunks {
		if chunk.err != nil {
			return chunk.err
		}
	}
	return nil
}

// each reads every row into an empty event that next gives.
func (g *group) each(ctx context.Context, fields []*field, next func() *event.Event, fn func(Row) error) error {
	c, err := g.cursor(fields)
	if err != nil {
		return err
	}
	for range g.NumRows {
		row, err := c.read(ctx, next())
		if err == nil {
			err = fn(row)
		}
		if err != nil {
			return err
		}
	}
	for _, chunk := range c.chunks {
		chunk.checkEnd()
	}
	return c.err()
}

// read reads the next row into an empty event.
func (c *cursor) read(ctx context.Context, into *event.Event) (Row, error) {
	if err := ctx.Err(); err != nil {
		return Row{}, err
	}
	c.record = c.record[:0]
	chunks, entries := c.chunks, 0
	for _, f := range c.fields {
		if f.leaves[0].repeated {
			entries += c.appendEntries(chunks[:len(f.leaves)], maxRowEntries-entries)
		} else {
			c.record = chunks[0].appendEntry(c.record)
		}
		if len(c.record) > maxRowBytes {
			chunks[0].fail("makes a row too large")
			break
		}
		chunks = chunks[len(f.leaves):]
	}
	if err := c.err(); err != nil {
		return Row{}, err
	}
	c.row = Row{Event: into}
	if err := decode(c.fields, c.record, &c.row); err != nil {
		return Row{}, fmt.Errorf("%w: event %s: %w", ErrMalformed, into.ID, err)
	}
	return c.row, nil
}

// appendEntries appends a map or a list to the record, and returns how many entries that has.
func (c *cursor) appendEntries(chunks []*chunkReader, limit int) (count int) {
	first, last := chunks[0], chunks[len(chunks)-1]
	const problem = "has entries that make no map or list"
	if first.definition == 0 && last.definition == 0 && !first.ended && !last.ended {
		for _, chunk := range chunks {
			if chunk.advance(1); !chunk.ended && chunk.repetition != 0 {
				chunk.fail(problem)
			}
		}
		c.record = append(c.record, 0)
		return 0
	}
	c.entries = c.entries[:0]
	for ; count == 0 || !first.ended && first.repetition == 1; count++ {
		if want := byte(min(count, 1)); first.repetition != want || last.repetition != want || first.definition != first.defined || last.definition == 0 {
			first.fail(problem)
		} else if count == limit || len(c.entries) > maxRowBytes {
			first.fail("makes a row too large")
		}
		for _, chunk := range chunks {
			c.entries = chunk.appendEntry(c.entries)
		}
	}
	if !last.ended && last.repetition != 0 {
		last.fail(problem)
	}
	c.record = append(binary.AppendUvarint(c.record, uint64(count)), c.entries...)
	return count
}
