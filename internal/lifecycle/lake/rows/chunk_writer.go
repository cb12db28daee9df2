package rows

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math/bits"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go/encoding/rle"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

const (
	pageBytes = 256 << 10
	// A column with more distinct values than a dictionary may hold compresses better without one.
	maxDictionaryValues = 1 << 10
	maxDictionaryBytes  = 64 << 10
)

var compressor = sync.OnceValue(func() *zstd.Encoder {
	// Random ids in hex have no matches to find, and still halve under entropy coding. The options are valid.
	encoder, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(pageBytes),
		zstd.WithAllLitEntropyCompression(true), zstd.WithZeroFrames(true))
	return encoder
})

// chunkWriter collects one leaf's values for a row group.
type chunkWriter struct {
	*leaf
	scratch *scratch

	// These are the open page. Its values are in the plain encoding, but for a boolean, which has a byte.
	count, nulls                     int
	repetitions, definitions, values []byte

	// dictionary has the plain encoding of the keys of indexes. Once plain is set, no more pages use it.
	dictionary []byte
	indexes    map[string]int32
	plain      bool

	// pages are the finished data pages, and meta describes them.
	pages           []byte
	meta            format.ColumnMetaData
	least, greatest []byte
	hasBounds       bool
}

// scratch is the space that all chunks of a file share to encode a page.
type scratch struct {
	body, encoded, compressed []byte
	indexes                   []int32
}

// add adds a value, or a null if its definition level is too low for one.
func (c *chunkWriter) add(value []byte, repetition, definition byte) {
	if c.count++; c.repeated {
		c.repetitions = append(c.repetitions, repetition)
	}
	if c.defined > 0 {
		c.definitions = append(c.definitions, definition)
	}
	if definition < c.defined {
		c.nulls++
		return
	}
	if c.width == 0 {
		c.values = binary.LittleEndian.AppendUint32(c.values, uint32(len(value)))
	}
	c.values = append(c.values, value...)
	if !c.bounded {
		return
	}
	if !c.hasBounds || c.compare(value, c.least) < 0 {
		c.least = append(c.least[:0], value...)
	}
	if !c.hasBounds || c.compare(value, c.greatest) > 0 {
		c.greatest = append(c.greatest[:0], value...)
	}
	c.hasBounds = true
}

// compare orders two values of a bounded leaf.
func (c *leaf) compare(a, b []byte) int {
	if c.kind == format.Int64 {
		return cmp.Compare(int64(binary.LittleEndian.Uint64(a)), int64(binary.LittleEndian.Uint64(b)))
	}
	return bytes.Compare(a, b)
}

// cutPlain takes the next value off values in the plain encoding.
func (c *leaf) cutPlain(values []byte) (value, rest []byte, found bool) {
	size := uint64(c.width)
	if size == 0 {
		if len(values) < 4 {
			return nil, nil, false
		}
		size, values = uint64(binary.LittleEndian.Uint32(values)), values[4:]
	}
	if size > uint64(len(values)) {
		return nil, nil, false
	}
	return values[:size], values[size:], true
}

func (c *leaf) levelBits() int { return bits.Len8(c.defined) }

func (c *chunkWriter) openBytes() int { return len(c.values) + len(c.definitions) }

// index looks up the open page's values in the dictionary, and adds those that are new. If they are
// too many, it leaves the dictionary as it was and reports false.
func (c *chunkWriter) index() bool {
	known, knownBytes := len(c.indexes), len(c.dictionary)
	indexes := c.scratch.indexes[:0]
	var last []byte
	var index int32
	for rest := c.values; len(rest) > 0 && len(c.indexes) <= maxDictionaryValues && len(c.dictionary) <= maxDictionaryBytes; {
		value, after, _ := c.cutPlain(rest)
		if len(indexes) == 0 || !bytes.Equal(value, last) {
			var found bool
			if index, found = c.indexes[string(value)]; !found {
				index = int32(len(c.indexes))
				c.indexes[string(value)], c.dictionary = index, append(c.dictionary, rest[:len(rest)-len(after)]...)
			}
		}
		indexes, last, rest = append(indexes, index), value, after
	}
	c.scratch.indexes = indexes
	if len(c.indexes) <= maxDictionaryValues && len(c.dictionary) <= maxDictionaryBytes && 2*(len(c.indexes)-known) < len(indexes) {
		return true
	}
	for value, index := range c.indexes {
		if int(index) >= known {
			delete(c.indexes, value)
		}
	}
	c.dictionary = c.dictionary[:knownBytes]
	return false
}

// appendLevels appends levels as a data page of version 1 has them.
func (s *scratch) appendLevels(levels []byte, width int) (err error) {
	s.encoded, err = (&rle.Encoding{BitWidth: width}).EncodeLevels(s.encoded, levels)
	s.body = append(binary.LittleEndian.AppendUint32(s.body, uint32(len(s.encoded))), s.encoded...)
	return err
}

// endPage encodes and compresses the open page.
func (c *chunkWriter) endPage() (err error) {
	if c.count == 0 {
		return nil
	}
	s := c.scratch
	if s.body = s.body[:0]; c.repeated {
		err = s.appendLevels(c.repetitions, 1)
	}
	if c.defined > 0 && err == nil {
		err = s.appendLevels(c.definitions, c.levelBits())
	}
	if err != nil {
		return err
	}
	encoding := format.Plain
	switch c.plain = c.plain || c.kind == format.Boolean || !c.index(); {
	case !c.plain:
		if s.encoded, err = new(rle.DictionaryEncoding).EncodeInt32(s.encoded, s.indexes); err != nil {
			return err
		}
		encoding, s.body = format.RLEDictionary, append(s.body, s.encoded...)
	case c.kind == format.Boolean:
		for i, value := range c.values {
			if i%8 == 0 {
				s.body = append(s.body, 0)
			}
			s.body[len(s.body)-1] |= value << (i % 8)
		}
	default:
		s.body = append(s.body, c.values...)
	}
	header := dataPageHeader(int32(c.count), int64(c.nulls), encoding)
	c.pages, err = c.appendPage(c.pages, s.body, encoding, &format.PageHeader{Type: format.DataPage, DataPageHeader: thrift.New(header)})
	c.meta.NumValues += int64(c.count)
	c.meta.Statistics.NullCount += int64(c.nulls)
	c.count, c.nulls, c.repetitions, c.definitions, c.values = 0, 0, c.repetitions[:0], c.definitions[:0], c.values[:0]
	if cap(c.values) > 4*pageBytes { // a large event must not leave every column with a buffer of its size
		c.values = nil
	}
	return err
}

// dataPageHeader needs the true count of nulls, because the library always writes one.
func dataPageHeader(count int32, nulls int64, encoding format.Encoding) format.DataPageHeader {
	return format.DataPageHeader{
		NumValues: count, Encoding: encoding, DefinitionLevelEncoding: format.RLE, RepetitionLevelEncoding: format.RLE,
		Statistics: format.Statistics{NullCount: nulls},
	}
}

// appendPage appends a page with its header, and counts it in the chunk's metadata.
func (c *chunkWriter) appendPage(dst, body []byte, encoding format.Encoding, header *format.PageHeader) ([]byte, error) {
	s := c.scratch
	s.compressed = compressor().EncodeAll(body, s.compressed[:0])
	header.UncompressedPageSize, header.CompressedPageSize = int32(len(body)), int32(len(s.compressed))
	encoded, err := thrift.Marshal(new(thrift.CompactProtocol), header)
	c.meta.TotalUncompressedSize += int64(len(encoded) + len(body))
	c.meta.TotalCompressedSize += int64(len(encoded) + len(s.compressed))
	c.meta.EncodingStats = countPage(c.meta.EncodingStats, header.Type, encoding)
	return append(append(dst, encoded...), s.compressed...), err
}

// countPage adds a page to a chunk's counts, in which the dictionary comes first. An engine rules out
// a row group by its dictionary only if these show that every page uses that.
func countPage(counts []format.PageEncodingStats, page format.PageType, encoding format.Encoding) []format.PageEncodingStats {
	first := format.PageEncodingStats{PageType: page, Encoding: encoding, Count: 1}
	switch last := len(counts) - 1; {
	case page == format.DictionaryPage:
		return slices.Insert(counts, 0, first)
	case last >= 0 && counts[last].PageType == page && counts[last].Encoding == encoding:
		counts[last].Count++
		return counts
	}
	return append(counts, first)
}

func encodings(withDictionary bool) []format.Encoding {
	if withDictionary {
		return []format.Encoding{format.Plain, format.RLE, format.RLEDictionary}
	}
	return []format.Encoding{format.Plain, format.RLE}
}

// end finishes the chunk, which is to start at an offset of the file, and gives write its bytes.
func (c *chunkWriter) end(offset int64, write func([]byte) error) (meta format.ColumnMetaData, err error) {
	if err := c.endPage(); err != nil {
		return meta, err
	}
	var dictionary []byte
	if len(c.indexes) > 0 {
		c.meta.DictionaryPageOffset = offset
		if dictionary, err = c.appendPage(nil, c.dictionary, format.Plain, &format.PageHeader{
			Type: format.DictionaryPage, DictionaryPageHeader: thrift.New(format.DictionaryPageHeader{NumValues: int32(len(c.indexes))}),
		}); err != nil {
			return meta, err
		}
	}
	meta = c.meta
	meta.Type, meta.PathInSchema, meta.Codec, meta.DataPageOffset = c.kind, c.path, format.Zstd, offset+int64(len(dictionary))
	meta.Encoding = encodings(dictionary != nil)
	if c.hasBounds && len(c.least) > 0 {
		meta.Statistics.MinValue, meta.Statistics.MaxValue = slices.Clone(c.least), slices.Clone(c.greatest)
	}
	if err = write(dictionary); err == nil {
		err = write(c.pages)
	}
	clear(c.indexes)
	c.dictionary, c.pages, c.meta, c.plain, c.hasBounds = c.dictionary[:0], nil, format.ColumnMetaData{}, false, false
	return meta, err
}
