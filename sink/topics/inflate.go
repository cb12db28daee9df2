package topics

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// ErrFetchFull means that a fetch has inflated as much as it may. It is not a
// failure: a later fetch will bring this partition's records.
var ErrFetchFull = errors.New("the fetch is full")

const (
	// fetchRoom is what a fetch may have inflated before it starts on another batch.
	fetchRoom = 8 << 20
	// What the client allocates beside the bytes.
	recordCost, headerCost = 200, 40
	// headerUnread marks the placeholder for a record that was passed over.
	headerUnread = headerPrefix + "unread"
)

// Unread reports whether a record is an Inflater's placeholder. A producer that
// imitates one only changes the reason on its own empty record.
func Unread(r *kgo.Record) bool {
	return r.Value == nil && len(r.Headers) == 1 && r.Headers[0].Key == headerUnread
}

// Inflater decompresses fetched batches in bounded memory. The client's own
// limit would stop a partition at a large batch. This one reads it as a stream,
// and puts an empty placeholder at the offset of each record that does not fit, so
// that offsets and aborted transactions work as for any record.
type Inflater struct {
	limit    int
	inflated atomic.Int64 // by the current fetch
}

// NewInflater returns one that keeps at most limit bytes of a batch.
func NewInflater(limit int) *Inflater { return &Inflater{limit: limit} }

// Options make a client consume through it. That client's polls may return ErrFetchFull.
func (f *Inflater) Options() []kgo.Opt {
	return []kgo.Opt{
		kgo.WithDecompressor(f), kgo.WithHooks(f),
		// The client pauses after ErrFetchFull as after any error, by default for 250 ms and more.
		kgo.RetryBackoffFn(func(tries int) time.Duration { return min(time.Duration(tries*tries)*10*time.Millisecond, time.Second) }),
	}
}

// OnBrokerRead is the client's hook that tells of a new fetch.
func (f *Inflater) OnBrokerRead(_ kgo.BrokerMetadata, key int16, _ int, _, _ time.Duration, _ error) {
	if kmsg.Key(key) == kmsg.Fetch {
		f.inflated.Store(0)
	}
}

// Decompress implements kgo.Decompressor.
func (f *Inflater) Decompress(src []byte, codec kgo.CompressionCodecType) ([]byte, error) {
	if f.inflated.Load() >= fetchRoom {
		return nil, ErrFetchFull
	}
	records, cost, err := inflate(src, codec, f.limit)
	if err != nil {
		return nil, fmt.Errorf("inflate a batch: %w", err)
	}
	f.inflated.Add(int64(cost))
	return records, nil
}

func inflate(src []byte, codec kgo.CompressionCodecType, limit int) (records []byte, cost int, err error) {
	sizeHint := 4 * len(src)
	if codec == kgo.CodecSnappy {
		// Snappy cannot be streamed, but it inflates 22 times at most.
		if src, err = whole.Decompress(src, codec); err != nil {
			return nil, 0, err
		}
		if cost, fits := costOf(src, limit); fits {
			return src, cost, nil
		}
		codec, sizeHint = kgo.CodecNone, len(src)
	}
	s := streams.Get().(*stream)
	defer streams.Put(s)
	if err := s.open(src, codec); err != nil {
		return nil, 0, err
	}
	return keep(&s.Reader, limit, sizeHint)
}

// costOf returns the memory that a batch will take, and whether all of it fits
// the limit. Such a batch can be used as it is, without the copy that keep makes.
func costOf(batch fields, limit int) (cost int, fits bool) {
	for len(batch) > 0 {
		length := batch.number()
		if length <= 0 || length > int64(len(batch)) {
			return 0, false
		}
		record := batch[1:length]
		record.number()
		record.number()
		if cost += int(length) + recordCost + headerCost*record.headers(); len(record) == 0 || cost > limit {
			return 0, false
		}
		batch = batch[length:]
	}
	return cost, true
}

// keep copies a batch's records while they fit, and returns what they will cost.
func keep(from *bufio.Reader, limit, sizeHint int) (out []byte, cost int, err error) {
	if first, _ := from.Peek(1); len(first) == 1 && first[0] == 0 {
		// No record is of length 0: this is a message set from before Kafka 0.11.
		if out, err = io.ReadAll(io.LimitReader(from, int64(limit)+1)); len(out) > limit {
			err = errors.New("it has an old format, and is larger than --max-inflated-bytes: raise that")
		}
		return out, len(out), err
	}
	out = make([]byte, 0, min(limit, sizeHint))
	for kept := 0; ; {
		length, err := binary.ReadVarint(from)
		if err == io.EOF { //nolint:errorlint // only the bare value is a clean end
			return out, cost + kept, nil
		}
		if err != nil {
			return nil, 0, err
		}
		// Attributes, then the differences in time and in offset.
		peeked, _ := from.Peek(int(min(max(length, 0), 1+2*binary.MaxVarintLen64)))
		rest := fields(peeked[min(1, len(peeked)):])
		rest.number()
		if rest.number(); len(rest) == 0 {
			return nil, 0, errors.New("a record is cut short")
		}
		var room [1 + 2*binary.MaxVarintLen64]byte
		place := room[:copy(room[:], peeked[:len(peeked)-len(rest)])]

		if start := len(out); length > int64(limit-kept-recordCost) {
			_, err = from.Discard(int(length))
		} else {
			out = binary.AppendVarint(out, length)
			body := len(out)
			if missing := body + int(length) - cap(out); missing > 0 {
				out = slices.Grow(out, max(int(length), min(body, limit-body))) // doubling leaves less garbage
			}
			out = out[:body+int(length)]
			_, err = io.ReadFull(from, out[body:])
			if size := int(length) + recordCost + headerCost*fields(out[body+len(place):]).headers(); err == nil && size <= limit-kept {
				kept += size
				continue
			}
			out = out[:start]
		}
		if err != nil {
			return nil, 0, err
		}
		out = append(append(binary.AppendVarint(out, int64(len(place)+len(placeholder))), place...), placeholder...)
		cost += recordCost + headerCost
	}
}

// placeholder is, in zigzag numbers: a null key, a null value, and one header with a null value.
var placeholder = slices.Concat([]byte{1, 1, 2, byte(2 * len(headerUnread))}, []byte(headerUnread), []byte{1})

// fields is the rest of a record. Reading past its end leaves it empty.
type fields []byte

func (f *fields) number() int64 {
	value, width := binary.Varint(*f)
	if width <= 0 {
		width = len(*f)
	}
	*f = (*f)[width:]
	return value
}

// headers skips the key and the value, and counts the headers.
func (f fields) headers() int {
	for range 2 {
		length := f.number()
		f = f[min(max(length, 0), int64(len(f))):]
	}
	count := f.number()
	return int(min(max(count, 0), int64(len(f))))
}

// stream holds the readers of all codecs, which are costly to make.
type stream struct {
	bufio.Reader
	gzip gzip.Reader
	lz4  *lz4.Reader
	zstd *zstd.Decoder
}

var (
	streams = sync.Pool{New: func() any { return new(stream) }}
	whole   = kgo.DefaultDecompressor()
)

func (s *stream) open(src []byte, codec kgo.CompressionCodecType) (err error) {
	var from io.Reader = bytes.NewReader(src)
	switch codec {
	case kgo.CodecGzip:
		err, from = s.gzip.Reset(from), &s.gzip
	case kgo.CodecLz4:
		if s.lz4 == nil {
			s.lz4 = lz4.NewReader(nil)
		}
		s.lz4.Reset(from)
		from = s.lz4
	case kgo.CodecZstd:
		if s.zstd == nil {
			if s.zstd, err = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true)); err != nil {
				return err
			}
		}
		err, from = s.zstd.Reset(from), s.zstd
	case kgo.CodecNone:
	default:
		return fmt.Errorf("unknown codec %d", codec)
	}
	s.Reset(from)
	return err
}
