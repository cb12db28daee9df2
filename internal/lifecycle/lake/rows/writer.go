package rows

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

const (
	magic = "PAR1"
	// versionKey is in a file's metadata, with the version of its format.
	versionKey = "auditsink.format"
	version    = "1"

	// A row group is held in memory, compressed, until it has groupRows, or groupBytes before compression.
	groupRows  = 100_000
	groupBytes = 24 << 20
	// The sorter ends a file at fileGroups, which only large events that compress well reach.
	// A file that is written anew may come to more, and a reader takes up to maxGroups.
	fileGroups = 128
	maxGroups  = 512
)

// Writer writes the rows of one month as a Parquet file, in the order in which they are given.
type Writer struct {
	layout *layout
	out    *bufio.Writer
	chunks []chunkWriter
	row    Row
	record []byte
	month  time.Time

	// written counts the bytes before the open row group, and rows the rows in that.
	written int64
	rows    int
	// size is an estimate of the file's size if it ended now.
	size int64
	meta format.FileMetaData
}

// NewWriter starts a file. After an error from Write, the file must be discarded.
func NewWriter(out io.Writer) *Writer { return newWriter(out, table()) }

func newWriter(out io.Writer, l *layout) *Writer {
	w := &Writer{layout: l, out: bufio.NewWriterSize(out, 64<<10)}
	shared := new(scratch)
	for _, c := range l.leaves {
		w.chunks = append(w.chunks, chunkWriter{leaf: c, scratch: shared, indexes: map[string]int32{}})
	}
	_ = w.write([]byte(magic)) // it is only buffered
	return w
}

func (w *Writer) write(b []byte) error {
	n, err := w.out.Write(b)
	w.written += int64(n)
	return err
}

// Write adds a row.
func (w *Writer) Write(r Row) (err error) {
	if month := MonthOf(r.EventTime); w.rows == 0 && w.meta.NumRows == 0 {
		w.month = month
	} else if !month.Equal(w.month) {
		return fmt.Errorf("event %s is not of the month of its file, %s", r.ID, w.month.Format("2006-01"))
	}
	w.row = r
	if w.record, err = w.layout.appendRecord(w.record[:0], &w.row); err != nil {
		return err
	}
	return w.writeRecord(w.record)
}

func (w *Writer) writeRecord(record []byte) error {
	for _, f := range w.layout.fields {
		first := f.leaves[0].position
		chunks := w.chunks[first : first+len(f.leaves)]
		count := 1
		if f.leaves[0].repeated {
			count, record = cutCount(record)
		}
		for i := range chunks {
			if count == 0 {
				chunks[i].add(nil, 0, 0)
			}
		}
		for n := range count {
			for i := range chunks {
				value, present, rest := cutValue(record)
				definition := chunks[i].defined
				if record = rest; !present {
					definition--
				}
				chunks[i].add(value, byte(min(n, 1)), definition)
			}
		}
	}
	return w.endRow()
}

// endRow ends the pages that are full, and the row group if that is.
func (w *Writer) endRow() error {
	var open, uncompressed, compressed int64
	for i := range w.chunks {
		c := &w.chunks[i]
		if c.openBytes() >= pageBytes {
			if err := c.endPage(); err != nil {
				return err
			}
		}
		open, uncompressed, compressed = open+int64(c.openBytes()), uncompressed+c.meta.TotalUncompressedSize, compressed+int64(len(c.pages))
	}
	const usualRatio = 8
	w.size = w.written + compressed + open/usualRatio
	if w.rows++; w.rows == groupRows || open+uncompressed >= groupBytes {
		return w.endGroup()
	}
	return nil
}

func (w *Writer) endGroup() error {
	if w.rows == 0 {
		return nil
	}
	if len(w.meta.RowGroups) == maxGroups {
		return fmt.Errorf("a file of the lake may have at most %d row groups", maxGroups)
	}
	group := format.RowGroup{NumRows: int64(w.rows), FileOffset: w.written, Ordinal: int16(len(w.meta.RowGroups))}
	for i := range w.chunks {
		meta, err := w.chunks[i].end(w.written, w.write)
		if err != nil {
			return err
		}
		group.Columns = append(group.Columns, format.ColumnChunk{MetaData: meta})
		group.TotalByteSize += meta.TotalUncompressedSize
	}
	group.TotalCompressedSize = w.written - group.FileOffset
	w.meta.RowGroups, w.meta.NumRows = append(w.meta.RowGroups, group), w.meta.NumRows+group.NumRows
	w.rows, w.size = 0, w.written
	return nil
}

// Close ends the file, and leaves the io.Writer open. A file may have no rows.
func (w *Writer) Close() (Stats, error) {
	if err := w.endGroup(); err != nil {
		return Stats{}, err
	}
	root := format.SchemaElement{Name: "events", NumChildren: thrift.New(int32(len(w.layout.fields)))}
	w.meta.Version, w.meta.Schema = 1, append([]format.SchemaElement{root}, w.layout.elements...)
	// Readers in Java distrust the statistics of a writer whose name has another form.
	w.meta.CreatedBy = "auditsink version " + version + ".0.0 (build lake)"
	w.meta.KeyValueMetadata = []format.KeyValue{{Key: versionKey, Value: version}}
	for range w.layout.leaves {
		w.meta.ColumnOrders = append(w.meta.ColumnOrders, format.ColumnOrder{Value: &format.TypeDefinedOrder{}})
	}
	footer, err := thrift.Marshal(new(thrift.CompactProtocol), &w.meta)
	if err != nil {
		return Stats{}, err
	}
	if err := w.write(append(binary.LittleEndian.AppendUint32(footer, uint32(len(footer))), magic...)); err != nil {
		return Stats{}, err
	}
	return w.layout.stats(&w.meta, w.written), w.out.Flush()
}
