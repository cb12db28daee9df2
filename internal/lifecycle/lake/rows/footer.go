package rows

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// ErrMalformed is in the error about a file that is damaged, or that another program wrote.
var ErrMalformed = errors.New("the file is damaged, or auditsink did not write it")

func malformed(text string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(text, args...))
}

const (
	// tailBytes are read at first. They have the footer of most files, and all of a small one.
	tailBytes      = 256 << 10
	maxFooterBytes = 16 << 20
	// maxGroupBytes holds a row group that was nearly full when the largest row came.
	maxGroupBytes = 128 << 20
)

// File is a Parquet file of the lake, open for reading.
type File struct {
	source io.ReaderAt
	size   int64
	tail   []byte
	// layout is that of the file, which lacks the columns that were added after it was written.
	layout *layout
	meta   format.FileMetaData
}

// Open reads and checks a file's footer.
func Open(source io.ReaderAt, size int64) (*File, error) { return open(source, size, column.Added) }

func open(source io.ReaderAt, size int64, added []column.Column) (*File, error) {
	f, start, err := readFooter(source, size)
	if err != nil {
		return nil, err
	}
	if err := f.checkSchema(added); err != nil {
		return nil, err
	}
	return f, f.checkGroups(start)
}

// readFooter returns a file with no layout, and where its footer starts.
func readFooter(source io.ReaderAt, size int64) (f *File, start int64, err error) {
	const trailerBytes = 4 + len(magic)
	if size < int64(len(magic)+trailerBytes) {
		return nil, 0, malformed("it has only %d bytes", size)
	}
	f = &File{source: source, size: size}
	if f.tail, err = f.read(max(size-tailBytes, 0), size); err != nil {
		return nil, 0, err
	}
	trailer := f.tail[len(f.tail)-trailerBytes:]
	end := size - int64(trailerBytes)
	start = end - int64(binary.LittleEndian.Uint32(trailer))
	if string(trailer[4:]) != magic || start < int64(len(magic)) || end-start > maxFooterBytes {
		return nil, 0, malformed("it does not end as a Parquet file does")
	}
	footer, err := f.read(start, end)
	if err != nil {
		return nil, 0, err
	}
	if n, err := unmarshal(footer, &f.meta); err != nil || n != len(footer) {
		return nil, 0, malformed("its footer cannot be read")
	}
	return f, start, nil
}

// Rows returns how many rows the footer says that the file has.
func (f *File) Rows() int64 { return f.meta.NumRows }

// Stats returns what the file's writer did, by the footer. Reading all of the file holds its rows to them.
func (f *File) Stats() Stats { return f.layout.stats(&f.meta, f.size) }

func (f *File) read(start, end int64) ([]byte, error) {
	if from := f.size - int64(len(f.tail)); start >= from {
		return f.tail[start-from : end-from], nil
	}
	b := make([]byte, end-start)
	switch n, err := f.source.ReadAt(b, start); {
	case n == len(b):
		return b, nil
	case errors.Is(err, io.EOF):
		return nil, malformed("it has fewer than the %d bytes that it should have", f.size)
	default:
		return nil, err
	}
}

func (f *File) checkSchema(added []column.Column) error {
	i := slices.IndexFunc(f.meta.KeyValueMetadata, func(entry format.KeyValue) bool { return entry.Key == versionKey })
	switch {
	case i < 0 || len(f.meta.Schema) == 0:
		return malformed("its metadata has no %s", versionKey)
	case f.meta.KeyValueMetadata[i].Value != version:
		return ledger.ErrNewerFormat
	}
	original := len(table().fields) - len(column.Added)
	later := int(f.meta.Schema[0].NumChildren.V) - original
	if later > len(added) {
		return malformed("it has more columns than this release knows")
	}
	if f.layout = table(); later != len(column.Added) {
		f.layout = newLayout(added[:max(later, 0)])
	}
	if later < 0 || !reflect.DeepEqual([]format.SchemaElement(f.meta.Schema[1:]), f.layout.elements) {
		return malformed("its columns are not those of the table")
	}
	return nil
}

// checkGroups requires the chunks to lie one after the other up to the footer, and to have nothing
// by which an engine could skip rows but the statistics that a reader checks.
func (f *File) checkGroups(footer int64) error {
	offset, rows := int64(len(magic)), int64(0)
	for n, group := range f.meta.RowGroups {
		if n == maxGroups || group.NumRows < 1 || group.NumRows > groupRows || len(group.Columns) != len(f.layout.leaves) || group.FileOffset != offset {
			return malformed("row group %d has the wrong size or place", n)
		}
		var uncompressed int64
		for i, c := range f.layout.leaves {
			meta := &group.Columns[i].MetaData
			if !c.describedBy(&group.Columns[i], group.NumRows) || startOf(meta) != offset ||
				min(meta.TotalCompressedSize, meta.TotalUncompressedSize) < 1 || max(meta.TotalCompressedSize, meta.TotalUncompressedSize) > maxGroupBytes {
				return malformed("row group %d describes its column %s wrongly", n, c.path[0])
			}
			offset, uncompressed = offset+meta.TotalCompressedSize, uncompressed+meta.TotalUncompressedSize
		}
		if group.TotalCompressedSize != offset-group.FileOffset || group.TotalByteSize != uncompressed || max(uncompressed, group.TotalCompressedSize) > maxGroupBytes {
			return malformed("row group %d has the wrong size", n)
		}
		rows += group.NumRows
	}
	if offset != footer || rows != f.meta.NumRows {
		return malformed("its row groups do not add up to the file")
	}
	return nil
}

func startOf(meta *format.ColumnMetaData) int64 {
	if meta.DictionaryPageOffset != 0 {
		return meta.DictionaryPageOffset
	}
	return meta.DataPageOffset
}

// describedBy reports whether a chunk's metadata has only what the writer gives this leaf.
func (c *leaf) describedBy(chunk *format.ColumnChunk, rows int64) bool {
	meta := &chunk.MetaData
	expected := format.ColumnMetaData{
		Type: c.kind, PathInSchema: c.path, Codec: format.Zstd, NumValues: rows, Encoding: encodings(meta.DictionaryPageOffset != 0),
		TotalUncompressedSize: meta.TotalUncompressedSize, TotalCompressedSize: meta.TotalCompressedSize,
		DataPageOffset: meta.DataPageOffset, DictionaryPageOffset: meta.DictionaryPageOffset,
		Statistics: format.Statistics{NullCount: meta.Statistics.NullCount}, EncodingStats: meta.EncodingStats,
	}
	if c.repeated {
		expected.NumValues = meta.NumValues
	}
	isValue := func(b []byte) bool { return len(b) > 0 && (c.width == 0 || len(b) == c.width) }
	if least, greatest := meta.Statistics.MinValue, meta.Statistics.MaxValue; c.bounded && isValue(least) && isValue(greatest) {
		expected.Statistics.MinValue, expected.Statistics.MaxValue = least, greatest
	}
	return reflect.DeepEqual(chunk, &format.ColumnChunk{MetaData: expected})
}

// unmarshal reads a Thrift structure from the start of b, and returns its size.
func unmarshal(b []byte, into any) (int, error) {
	r := &boundedThrift{thriftReader: new(thrift.CompactProtocol).NewReaderFromBytes(b)}
	err := thrift.NewDecoder(r).Decode(into)
	return r.BytesRead(), err
}

// thriftReader has a name of its own because thrift.Reader has a method Reader.
type thriftReader = thrift.Reader

// boundedThrift refuses the sizes and depths that the decoder would allocate or recurse for unchecked.
type boundedThrift struct {
	thriftReader
	// open counts the structures that were announced and have not ended, and items those of all lists.
	open, items int
}

var errThriftBounds = errors.New("it is too large or too deep")

func (r *boundedThrift) ReadField() (thrift.Field, error) {
	f, err := r.thriftReader.ReadField()
	switch f.Type {
	case thrift.STRUCT:
		r.open++
	case thrift.STOP:
		r.open--
	case thrift.MAP, thrift.SET:
		return f, errThriftBounds
	}
	if r.open > 2*maxGroups {
		return f, errThriftBounds
	}
	return f, err
}

func (r *boundedThrift) ReadList() (thrift.List, error) {
	l, err := r.thriftReader.ReadList()
	if l.Type == thrift.STRUCT {
		r.open += int(l.Size)
	}
	const itemsPerGroup = 1 << 9
	if r.items += int(l.Size); l.Size > maxGroups || r.items > maxGroups*itemsPerGroup || l.Type == thrift.LIST || l.Type == thrift.SET || l.Type == thrift.MAP {
		return thrift.List{}, errThriftBounds
	}
	return l, err
}
