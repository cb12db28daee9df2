package rows

import (
	"bytes"
	"errors"
	"runtime"
	"slices"
	"testing"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

// rewritten returns a file as another library writes it.
func rewritten(t *testing.T, data []byte, pageVersion int) []byte {
	reader := parquet.NewReader(bytes.NewReader(data))
	var out bytes.Buffer
	writer := parquet.NewWriter(&out, reader.Schema(), parquet.DataPageVersion(pageVersion))
	for range reader.NumRows() {
		row := make([]parquet.Row, 1)
		_, _ = reader.ReadRows(row) // the last comes with io.EOF
		_, err := writer.WriteRows(row)
		must(t, err)
	}
	must(t, writer.Close())
	return out.Bytes()
}

func readForeign(t *testing.T, data []byte) (all []Row, err error) {
	err = EachForeign(t.Context(), bytes.NewReader(data), int64(len(data)), func(r Row) { all = append(all, r) })
	return all, err
}

func TestForeignFilesAreRead(t *testing.T) {
	want := generate(12, 30, march)
	data, _ := fileOf(t, table(), want, 20)
	for _, file := range [][]byte{data, rewritten(t, data, 1), rewritten(t, data, 2)} {
		got, err := readForeign(t, file)
		must(t, err)
		requireRows(t, got, want)
		for i := 0; i < len(file); i += len(file) / 40 {
			damaged := slices.Clone(file)
			damaged[i] ^= 1 << (i % 8)
			if _, err := readForeign(t, damaged); err != nil && !errors.Is(err, ErrMalformed) {
				t.Errorf("a wrong bit in byte %d gives %v", i, err)
			}
		}
	}
}

func TestForeignFilesGetNoMemoryOnTheirWord(t *testing.T) {
	data, _ := fileOf(t, table(), generate(12, 30, march), 30)
	// page puts a page at the start of the first column.
	page := func(codec format.CompressionCodec, size, values int32, body ...byte) []byte {
		header, err := thrift.Marshal(new(thrift.CompactProtocol), &format.PageHeader{
			UncompressedPageSize: size, CompressedPageSize: int32(len(body)), DataPageHeader: thrift.New(dataPageHeader(values, 0, format.Plain)),
		})
		must(t, err)
		file := edited(t, data, func(m *format.FileMetaData) { m.RowGroups[0].Columns[0].MetaData.Codec = codec })
		copy(file[len(magic):], append(header, body...))
		return file
	}
	for name, file := range map[string][]byte{
		"a list of billions":    withFooter([]byte(magic), []byte{0x29, 0xfc, 0xff, 0xff, 0xff, 0xff, 0x07}),
		"a chunk of a terabyte": edited(t, data, func(m *format.FileMetaData) { m.RowGroups[0].Columns[0].MetaData.TotalUncompressedSize = 1 << 40 }),
		"rows without end":      edited(t, data, func(m *format.FileMetaData) { m.RowGroups[0].NumRows = 1 << 60 }),
		"a page of a gigabyte":  page(format.Zstd, 1<<30, 1, 0),
		"billions of values":    page(format.Uncompressed, 1, 1<<31-1, 0),
		"a gigabyte in Snappy":  page(format.Snappy, 10, 1, 0x80, 0x80, 0x80, 0x80, 0x04),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := readForeign(t, file)
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, ErrMalformed) || allocated > 16<<20 {
			t.Errorf("%s: allocated %d bytes, and got %v", name, allocated, err)
		}
	}
}
