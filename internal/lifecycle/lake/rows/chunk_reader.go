package rows

import (
	"reflect"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

var decompressor = sync.OnceValue(func() *zstd.Decoder {
	decoder, _ := zstd.NewReader(nil, zstd.WithDecodeAllCapLimit(true), zstd.WithDecoderMaxMemory(maxGroupBytes)) // the options are valid
	return decoder
})

// decoderSlack lets the decoder copy in whole words.
const decoderSlack = 16

// chunkReader reads one leaf's values in a row group. After a fault it has no more, and keeps the error.
type chunkReader struct {
	*leaf
	meta *format.ColumnMetaData
	err  error
	// foreign is set for a chunk that another program wrote.
	foreign bool

	// rest are the pages not yet read, and allowed is the most that they may decompress to.
	rest       []byte
	allowed    int64
	dictionary [][]byte

	// These are the current page, of which left entries remain.
	body                              []byte
	left                              int
	repetitions, definitions, indexes runs
	indexed                           bool
	values                            []byte
	bit                               int

	// These are the current entry. ended is set if there is none.
	value                  []byte
	repetition, definition byte
	ended                  bool

	// These count what was read, to be held against meta.
	count, nulls int64
	pages        []format.PageEncodingStats
}

func (c *chunkReader) fail(problem string) {
	if c.err == nil {
		c.err = malformed("its column %s %s", c.path[0], problem)
	}
	c.ended, c.left, c.rest = true, 0, nil
}

// nextPage returns the header and the compressed body of the next page, or nil at the end.
func (c *chunkReader) nextPage() (*format.PageHeader, []byte) {
	if len(c.rest) == 0 {
		return nil, nil
	} else if c.foreign {
		return c.nextForeignPage()
	}
	offset := startOf(c.meta) + c.meta.TotalCompressedSize - int64(len(c.rest))
	h := new(format.PageHeader)
	n, err := unmarshal(c.rest, h)
	expected := &format.PageHeader{UncompressedPageSize: h.UncompressedPageSize, CompressedPageSize: h.CompressedPageSize}
	data, values := h.DataPageHeader.V, h.DictionaryPageHeader.V.NumValues
	if offset == c.meta.DictionaryPageOffset {
		expected.Type, expected.DictionaryPageHeader = format.DictionaryPage, thrift.New(format.DictionaryPageHeader{NumValues: values})
	} else {
		values, expected.DataPageHeader = data.NumValues, thrift.New(dataPageHeader(data.NumValues, data.Statistics.NullCount, data.Encoding))
	}
	c.allowed -= int64(n) + int64(h.UncompressedPageSize)
	if err != nil || !reflect.DeepEqual(h, expected) || values < 1 || min(h.UncompressedPageSize, h.CompressedPageSize) < 0 ||
		int(h.CompressedPageSize) > len(c.rest)-n || c.allowed < 0 ||
		h.Type == format.DictionaryPage && offset+int64(n)+int64(h.CompressedPageSize) != c.meta.DataPageOffset {
		c.fail("has a page with a wrong header")
		return nil, nil
	}
	body := c.rest[n:][:h.CompressedPageSize]
	c.rest, c.pages = c.rest[n+len(body):], countPage(c.pages, h.Type, data.Encoding)
	return h, body
}

func (c *chunkReader) decompress(h *format.PageHeader, compressed, space []byte) []byte {
	if c.foreign {
		return compressed
	}
	size := int(h.UncompressedPageSize)
	body, err := decompressor().DecodeAll(compressed, slices.Grow(space[:0], size+decoderSlack))
	if err != nil || len(body) != size {
		c.fail("has a page that cannot be decompressed")
		return nil
	}
	return body
}

func (c *chunkReader) readDictionary(h *format.PageHeader, compressed []byte) {
	limit := maxDictionaryValues
	if c.foreign {
		limit = maxForeignDictionaryValues
	}
	for rest := c.decompress(h, compressed, nil); len(rest) > 0 && len(c.dictionary) <= limit; {
		value, after, found := c.cutPlain(rest)
		if !found {
			c.fail("has a dictionary that is cut short")
			return
		}
		c.checkBounds(value)
		c.dictionary, rest = append(c.dictionary, value), after
	}
	if len(c.dictionary) != int(h.DictionaryPageHeader.V.NumValues) || len(c.dictionary) > limit || c.kind == format.Boolean {
		c.fail("has a dictionary of the wrong size")
	}
}

// checkBounds finds statistics that would make an engine skip a row.
func (c *chunkReader) checkBounds(value []byte) {
	if s := &c.meta.Statistics; s.MinValue != nil && (c.compare(value, s.MinValue) < 0 || c.compare(value, s.MaxValue) > 0) {
		c.fail("has a value outside the bounds that the footer gives")
	}
}

// startPage makes a data page the current one.
func (c *chunkReader) startPage(h *format.PageHeader, compressed []byte) {
	c.body = c.decompress(h, compressed, c.body)
	c.values, c.bit = c.body, 0
	levels := func(width int) runs {
		encoded, rest, found := new(leaf).cutPlain(c.values)
		if c.values = rest; !found {
			c.fail("has a page that is cut short")
		}
		return runs{data: encoded, width: uint(width)}
	}
	if c.repeated {
		c.repetitions = levels(1)
	}
	if c.defined > 0 {
		c.definitions = levels(c.levelBits())
	}
	switch encoding := h.DataPageHeader.V.Encoding; {
	case encoding == format.Plain:
		c.indexed = false
	case encoding == format.RLEDictionary && len(c.values) > 0:
		c.indexed, c.indexes = true, runs{data: c.values[1:], width: uint(c.values[0])}
	default:
		c.fail("has an unknown encoding")
	}
	if c.err == nil {
		c.left = int(h.DataPageHeader.V.NumValues)
	}
}

// advance moves on by n entries. It does not decompress a page that lies wholly before the new one.
func (c *chunkReader) advance(n int) {
	for n > 0 {
		if n > c.left {
			n, c.left = n-c.left, 0
		}
		if c.left > 0 {
			c.readEntry()
			n--
			continue
		}
		switch h, body := c.nextPage(); {
		case h == nil:
			c.ended = true
			return
		case h.Type == format.DictionaryPage:
			c.readDictionary(h, body)
		case int(h.DataPageHeader.V.NumValues) < n:
			n -= int(h.DataPageHeader.V.NumValues)
		default:
			c.startPage(h, body)
		}
	}
}

func (c *chunkReader) readEntry() {
	c.left--
	c.count++
	var level uint32
	found := true
	if c.repeated {
		level, found = c.repetitions.next()
		c.repetition, found = byte(level), found && level <= 1
	}
	if c.defined > 0 && found {
		level, found = c.definitions.next()
		c.definition, found = byte(level), found && level <= uint32(c.defined)
	}
	switch {
	case !found:
	case c.definition < c.defined:
		c.nulls++
	case c.indexed:
		index, ok := c.indexes.next()
		if found = ok && int(index) < len(c.dictionary); found {
			c.value = c.dictionary[index]
		}
	case c.kind == format.Boolean:
		if found = c.bit/8 < len(c.values); found {
			c.value, c.bit = booleans[c.values[c.bit/8]>>(c.bit%8)&1][:], c.bit+1
		}
	default:
		if c.value, c.values, found = c.cutPlain(c.values); found {
			c.checkBounds(c.value)
		}
	}
	if !found {
		c.fail("has a page whose values cannot be read")
	}
}

var booleans = [2][1]byte{{0}, {1}}

// appendEntry appends the current entry to a record, and moves on.
func (c *chunkReader) appendEntry(record []byte) []byte {
	switch {
	case c.ended:
		c.fail("has too few values")
	case c.definition == c.defined:
		record = appendValue(record, c.value)
	default:
		record = append(record, null)
	}
	c.advance(1)
	return record
}

// skipRows moves from the start of a row to that of a later one.
func (c *chunkReader) skipRows(n int) {
	if !c.repeated {
		c.advance(n)
		return
	}
	for n > 0 && !c.ended {
		if c.advance(1); c.repetition == 0 {
			n--
		}
	}
}

// checkEnd holds a chunk whose every entry was read to what the footer says of it.
func (c *chunkReader) checkEnd() {
	if !c.ended || c.count != c.meta.NumValues || c.nulls != c.meta.Statistics.NullCount || !slices.Equal(c.pages, c.meta.EncodingStats) {
		c.fail("does not have the values that the footer counts")
	}
}

// hasAny reports whether the chunk has one of the values. It reads no page that has only indexes.
func (c *chunkReader) hasAny(wanted map[string]bool) bool {
	isWanted := func(value []byte) bool { return wanted[string(value)] }
	for h, body := c.nextPage(); h != nil; h, body = c.nextPage() {
		if h.Type == format.DictionaryPage {
			if c.readDictionary(h, body); slices.ContainsFunc(c.dictionary, isWanted) {
				return true
			}
		} else if h.DataPageHeader.V.Encoding != format.RLEDictionary {
			c.startPage(h, body)
			for value, rest, found := c.cutPlain(c.values); found; value, rest, found = c.cutPlain(rest) {
				if isWanted(value) {
					return true
				}
			}
		}
	}
	return false
}
