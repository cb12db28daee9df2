package rows

import (
	"context"
	"encoding/binary"
	"io"
	"slices"

	"github.com/klauspost/compress/s2"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/auditsink/auditsink/internal/model/event"
)

// Other programs write larger row groups and dictionaries than Writer does. The bytes are those of a
// row group before and after compression together.
const (
	maxForeignGroupBytes       = 4 * maxGroupBytes
	maxForeignDictionaryValues = 1 << 18
)

// EachForeign calls fn with the rows of a file that Open or Each has refused, such as one that DuckDB
// wrote. It goes by the columns' names and checks nothing, so it serves only to say which rows were
// changed. A row with a value that auditsink does not write has no salts. It reads what engines write by
// default: plain or dictionary encoding, and Snappy, Zstandard or no compression.
func EachForeign(ctx context.Context, source io.ReaderAt, size int64, fn func(Row)) error {
	f, _, err := readFooter(source, size)
	if err != nil {
		return err
	}
	leaves, left := foreignLeaves(f.meta.Schema), int64(maxGroups*groupRows)
	for n := range f.meta.RowGroups {
		group := &f.meta.RowGroups[n]
		if left -= group.NumRows; group.NumRows < 0 || left < 0 || len(group.Columns) != len(leaves) {
			return malformed("row group %d has the wrong size", n)
		}
		columns, err := f.foreignColumns(group, leaves)
		if err != nil {
			return err
		}
		for range group.NumRows {
			row, err := foreignRow(columns)
			if err != nil {
				return err
			}
			if fn(row); ctx.Err() != nil {
				return ctx.Err()
			}
		}
	}
	return nil
}

// foreignLeaves returns the leaves of a schema, with no more than a chunkReader needs.
func foreignLeaves(schema []format.SchemaElement) (leaves []*leaf) {
	var walk func(parent leaf, children int32)
	walk = func(parent leaf, children int32) {
		for ; children > 0 && len(schema) > 1; children-- {
			schema = schema[1:]
			e, c := schema[0], parent
			c.path, c.repeated = append(slices.Clone(c.path), e.Name), c.repeated || e.RepetitionType.V == format.Repeated
			if e.RepetitionType.V != format.Required {
				c.defined++
			}
			if e.NumChildren.V > 0 {
				walk(c, e.NumChildren.V)
				continue
			}
			c.position, c.kind = len(leaves), e.Type.V
			leaves = append(leaves, &c)
		}
	}
	walk(leaf{}, int32(len(schema)))
	return leaves
}

// foreignColumn reads a field of the table from a row group.
type foreignColumn struct {
	*field
	chunks []*chunkReader
}

// foreignColumns starts on the fields that a row group has with the table's types.
func (f *File) foreignColumns(group *format.RowGroup, leaves []*leaf) (columns []foreignColumn, err error) {
	left := int64(maxForeignGroupBytes)
	for _, ours := range table().fields {
		theirs := slices.DeleteFunc(slices.Clone(leaves), func(c *leaf) bool { return c.path[0] != ours.Name })
		if !slices.EqualFunc(ours.leaves, theirs, func(a, b *leaf) bool { return a.kind == b.kind && a.repeated == b.repeated }) {
			continue
		}
		column := foreignColumn{field: ours}
		for i, c := range theirs {
			meta := &group.Columns[c.position].MetaData
			start, stored, expanded := startOf(meta), meta.TotalCompressedSize, meta.TotalUncompressedSize
			if min(start, stored, expanded) < 0 || stored > f.size-start || expanded > left-stored {
				return nil, malformed("its column %s is too large", ours.Name)
			}
			left, c.width = left-stored-expanded, ours.leaves[i].width
			chunk := &chunkReader{leaf: c, meta: &format.ColumnMetaData{Codec: meta.Codec}, allowed: expanded, foreign: true}
			if chunk.rest, err = f.read(start, start+stored); err != nil {
				return nil, err
			}
			chunk.advance(1)
			column.chunks = append(column.chunks, chunk)
		}
		columns = append(columns, column)
	}
	if len(columns) == 0 {
		return nil, malformed("it has no column of the table")
	}
	return columns, nil
}

func foreignRow(columns []foreignColumn) (Row, error) {
	r, valid, left := Row{Event: new(event.Event)}, true, maxRowBytes
	for _, column := range columns {
		record := column.next(left)
		for _, chunk := range column.chunks {
			if chunk.err != nil {
				return Row{}, chunk.err
			}
		}
		left, valid = left-len(record), decode([]*field{column.field}, record, &r) == nil && valid
	}
	if !valid {
		r.Salt, r.Erasures = nil, nil
	}
	return r, nil
}

// next returns the column's part of the next row's record.
func (c foreignColumn) next(maxBytes int) (record []byte) {
	first := c.chunks[0]
	if !first.repeated {
		return first.appendEntry(nil)
	}
	count := 0
	for ; count == 0 || !first.ended && first.repetition == 1; count++ {
		// Both a null and an empty map have one entry, with no key.
		isEmpty := count == 0 && first.definition < first.defined
		for _, chunk := range c.chunks {
			record = chunk.appendEntry(record)
		}
		if isEmpty {
			return []byte{0}
		} else if count == maxRowEntries || len(record) > maxBytes {
			first.fail("makes a row too large")
		}
	}
	return append(binary.AppendUvarint(nil, uint64(count)), record...)
}

// nextForeignPage is nextPage for another program's chunk. The body is decompressed already, and a data
// page of version 2 comes as one of version 1.
func (c *chunkReader) nextForeignPage() (*format.PageHeader, []byte) {
	h := new(format.PageHeader)
	n, err := unmarshal(c.rest, h)
	data, v2 := &h.DataPageHeader.V, h.DataPageHeaderV2.V
	levels := int64(v2.RepetitionLevelsByteLength) + int64(v2.DefinitionLevelsByteLength)
	if c.allowed -= int64(h.UncompressedPageSize); err != nil || c.allowed < 0 || int(h.CompressedPageSize) > len(c.rest)-n ||
		min(data.NumValues, v2.NumValues, v2.RepetitionLevelsByteLength, v2.DefinitionLevelsByteLength) < 0 ||
		levels > int64(min(h.CompressedPageSize, h.UncompressedPageSize)) {
		c.fail("has a page with a wrong header")
		return nil, nil
	}
	stored, codec := c.rest[n:][:h.CompressedPageSize], c.meta.Codec
	c.rest = c.rest[n+len(stored):]
	var body []byte
	if h.Type == format.DataPageV2 {
		h.Type, h.DataPageHeader = format.DataPage, thrift.New(format.DataPageHeader{NumValues: v2.NumValues, Encoding: v2.Encoding})
		if c.repeated {
			body = append(binary.LittleEndian.AppendUint32(body, uint32(v2.RepetitionLevelsByteLength)), stored[:v2.RepetitionLevelsByteLength]...)
		}
		if c.defined > 0 {
			body = append(binary.LittleEndian.AppendUint32(body, uint32(v2.DefinitionLevelsByteLength)), stored[v2.RepetitionLevelsByteLength:levels]...)
		}
		if v2.IsCompressed.Valid && !v2.IsCompressed.V {
			codec = format.Uncompressed
		}
	}
	if data.Encoding == format.PlainDictionary { //nolint:staticcheck // other programs still write it
		data.Encoding = format.RLEDictionary
	}
	values, ok := expand(codec, stored[levels:], int(int64(h.UncompressedPageSize)-levels))
	if !ok {
		c.fail("has a page that cannot be decompressed")
		return nil, nil
	}
	if body == nil {
		return h, values
	}
	return h, append(body, values...)
}

// expand decompresses what claims to have a size, and allocates no more than that.
func expand(codec format.CompressionCodec, stored []byte, size int) (_ []byte, ok bool) {
	var err error
	switch {
	case size == 0:
		return nil, true
	case codec == format.Zstd:
		stored, err = decompressor().DecodeAll(stored, make([]byte, 0, size+decoderSlack))
	case codec == format.Snappy:
		if n, err := s2.DecodedLen(stored); err != nil || n != size {
			return nil, false
		}
		stored, err = s2.Decode(nil, stored)
	case codec != format.Uncompressed:
		return nil, false
	}
	return stored, err == nil && len(stored) == size
}
