package rows

import (
	"bytes"
	"encoding/binary"
	"errors"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

func withFooter(pages, footer []byte) []byte {
	return append(binary.LittleEndian.AppendUint32(slices.Concat(pages, footer), uint32(len(footer))), magic...)
}

// edited returns a file whose footer was changed.
func edited(t *testing.T, data []byte, edit func(*format.FileMetaData)) []byte {
	f, err := Open(bytes.NewReader(data), int64(len(data)))
	must(t, err)
	edit(&f.meta)
	footer, err := thrift.Marshal(new(thrift.CompactProtocol), &f.meta)
	must(t, err)
	return withFooter(data[:len(data)-8-int(binary.LittleEndian.Uint32(data[len(data)-8:]))], footer)
}

func TestMalformedFiles(t *testing.T) {
	all := generate(9, 30, march)
	data, _ := fileOf(t, table(), all, 20)
	chunk := func(name string, edit func(*format.ColumnChunk)) []byte {
		return edited(t, data, func(m *format.FileMetaData) { edit(&m.RowGroups[0].Columns[table().named(name).leaves[0].position]) })
	}
	// spelt writes a row with one value of its record replaced.
	spelt := func(old, replacement []byte) []byte {
		r := generate(9, 1, march)[0]
		r.Service, r.SchemaID = "the-service", 77
		record, err := table().appendRecord(nil, &r)
		must(t, err)
		var out bytes.Buffer
		w := NewWriter(&out)
		must(t, w.writeRecord(bytes.Replace(record, old, replacement, 1)))
		_, err = w.Close()
		must(t, err)
		return out.Bytes()
	}
	var foreign bytes.Buffer
	must(t, parquet.Write(&foreign, []struct{ Name string }{{"a"}}))
	id := []byte(all[0].EventID)

	for name, file := range map[string][]byte{
		"empty":                    nil,
		"text":                     []byte("event_id,event_time\n1,2\n"),
		"cut short":                data[:len(data)/2],
		"without its start":        data[100:],
		"of another table":         foreign.Bytes(),
		"a list of billions":       withFooter([]byte(magic), []byte{0x29, 0xfc, 0xff, 0xff, 0xff, 0xff, 0x07}),
		"nested without end":       withFooter([]byte(magic), bytes.Repeat([]byte{0xfc}, 1<<20)),
		"a row left out":           edited(t, data, func(m *format.FileMetaData) { m.NumRows--; m.RowGroups[0].NumRows-- }),
		"a row group left out":     edited(t, data, func(m *format.FileMetaData) { m.NumRows, m.RowGroups = 20, m.RowGroups[:1] }),
		"swapped field ids":        edited(t, data, func(m *format.FileMetaData) { m.Schema[2].FieldID, m.Schema[3].FieldID = 3, 2 }),
		"bounds that hide a row":   chunk("event_time", func(c *format.ColumnChunk) { c.MetaData.Statistics.MaxValue = c.MetaData.Statistics.MinValue }),
		"bounds of a message":      chunk("message", func(c *format.ColumnChunk) { c.MetaData.Statistics.MinValue = []byte("a") }),
		"a wrong count of nulls":   chunk("service", func(c *format.ColumnChunk) { c.MetaData.Statistics.NullCount = 20 }),
		"a wrong count of pages":   chunk("event_id", func(c *format.ColumnChunk) { c.MetaData.EncodingStats[0].Encoding = format.RLEDictionary }),
		"a bloom filter":           chunk("target_id", func(c *format.ColumnChunk) { c.MetaData.BloomFilterOffset = 4 }),
		"a page index":             chunk("target_id", func(c *format.ColumnChunk) { c.ColumnIndexOffset = 4 }),
		"a chunk of a terabyte":    chunk("detail", func(c *format.ColumnChunk) { c.MetaData.TotalUncompressedSize = 1 << 40 }),
		"an empty string for null": spelt(appendValue(nil, "the-service"), appendValue(nil, "")),
		"a zero for null":          spelt(appendInt64(nil, 77), appendInt64(nil, 0)),
		"an id in capital letters": spelt(id, bytes.ToUpper(id)),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := readAll(t, file)
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, ErrMalformed) || allocated > 16<<20 {
			t.Errorf("%s: allocated %d bytes, and got %v", name, allocated, err)
		}
	}
	if _, err := readAll(t, edited(t, data, func(*format.FileMetaData) {})); err != nil {
		t.Errorf("a footer that was only written again: %v", err)
	}
	if _, err := readAll(t, edited(t, data, func(m *format.FileMetaData) { m.KeyValueMetadata[0].Value = "2" })); !errors.Is(err, ledger.ErrNewerFormat) {
		t.Errorf("a later format gives %v", err)
	}
}

func TestDamageIsFoundOrHarmless(t *testing.T) {
	want := generate(10, 12, march)
	data, _ := fileOf(t, table(), want, 12)
	for i := 0; i < len(data); i += 41 {
		damaged := slices.Clone(data)
		damaged[i] ^= 1 << (i % 8)
		got, err := readAll(t, damaged)
		if err == nil && !reflect.DeepEqual(got, want) || err != nil && !errors.Is(err, ErrMalformed) && !errors.Is(err, ledger.ErrNewerFormat) {
			t.Errorf("a wrong bit in byte %d gives other rows, or the error %v", i, err)
		}
	}
}

// FuzzPage gets behind the checksum of the compression, which stops plain damage.
func FuzzPage(f *testing.F) {
	f.Add(uint8(3), uint8(0), []byte{2, 0, 0, 0, 6, 1, 1, 0, 0, 0, 'a'})
	f.Add(uint8(5), uint8(1), []byte{2, 0, 0, 0, 3, 6, 3, 0, 0, 0, 3, 0xff, 0xff, 1, 0xfe, 0xff, 0xff, 0xff, 0x0f, 0})
	all := generate(11, 3, march)
	f.Fuzz(func(t *testing.T, position, indexed uint8, body []byte) {
		var out bytes.Buffer
		w := NewWriter(&out)
		for _, r := range all {
			must(t, w.Write(r))
		}
		c := &w.chunks[int(position)%len(w.chunks)]
		count, encoding := c.count, []format.Encoding{format.Plain, format.RLEDictionary}[indexed%2]
		c.index()
		c.count, c.meta.NumValues = 0, int64(count)
		var err error
		c.pages, err = c.appendPage(nil, body, encoding, &format.PageHeader{DataPageHeader: thrift.New(dataPageHeader(int32(count), 0, encoding))})
		must(t, err)
		_, err = w.Close()
		must(t, err)
		if _, err := readAll(t, out.Bytes()); err != nil && !errors.Is(err, ErrMalformed) {
			t.Fatal(err)
		}
	})
}
