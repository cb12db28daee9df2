package topics

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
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

// NoLimit is the limit for a topic that auditsink writes itself. Its batches
// are inflated whole, so its records need no Unpacker.
const NoLimit = 0

const (
	// fetchRoom is what a fetch may have inflated before it starts on another batch.
	fetchRoom = 8 << 20
	// windowRoom is the most of one batch that is inflated at a time.
	windowRoom = 4 << 20
	// What the client allocates beside the bytes.
	recordCost, headerCost = 200, 40
)

// Inflater decompresses fetched batches in bounded memory. The client's own
// limit would stop a partition at a large batch. This one leaves such a batch
// compressed, and hands the client one record in its place, which an Unpacker
// turns into the batch's records, a few at a time.
type Inflater struct {
	limit int
	// mostPacked bounds the inflated size of a fetch's large batches, and so the time that they take.
	mostPacked int64
	// What the current fetch holds in memory, and what its large batches inflate to.
	inflated, packed atomic.Int64
}

// NewInflater returns one that leaves a record unread if it takes more than limit bytes.
func NewInflater(limit int) *Inflater { return &Inflater{limit: limit, mostPacked: math.MaxInt64} }

// Options make a client consume through it. That client's polls may return
// ErrFetchFull, and their records must go through Unpack.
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
		f.beginFetch()
	}
}

func (f *Inflater) beginFetch() {
	f.inflated.Store(0)
	f.packed.Store(0)
}

// Decompress implements kgo.Decompressor.
func (f *Inflater) Decompress(src []byte, codec kgo.CompressionCodecType) ([]byte, error) {
	if f.inflated.Load() >= fetchRoom {
		return nil, ErrFetchFull
	}
	records, cost, err := f.inflate(src, codec)
	if err != nil {
		return nil, fmt.Errorf("inflate a batch: %w", err)
	}
	f.inflated.Add(int64(cost))
	return records, nil
}

func (f *Inflater) inflate(src []byte, codec kgo.CompressionCodecType) (records []byte, cost int, err error) {
	room := min(f.limit, windowRoom)
	if f.limit == NoLimit {
		room = math.MaxInt32
	}
	records, err = inflateWhole(src, codec, room)
	if err == nil {
		if cost, fits := costOf(records, room); fits || f.limit == NoLimit {
			return records, max(cost, len(records)), nil
		}
	} else if !errors.Is(err, errNoRoom) || f.limit == NoLimit {
		return nil, 0, err
	}
	records, err = f.pack(src, codec)
	if errors.Is(err, errOldFormat) {
		if records, err = inflateWhole(src, codec, f.limit); errors.Is(err, errNoRoom) {
			err = fmt.Errorf("%w, and is larger than --max-inflated-bytes: raise that", errOldFormat)
		}
	}
	return records, len(records), err
}

var errNoRoom = errors.New("it is too large")

// inflateWhole returns errNoRoom if the batch has more than room bytes.
func inflateWhole(src []byte, codec kgo.CompressionCodecType, room int) ([]byte, error) {
	if codec == kgo.CodecSnappy {
		if _, size, err := snappyBlocks(src); err != nil {
			return nil, err
		} else if size > int64(room) {
			return nil, errNoRoom
		}
		return whole.Decompress(src, codec)
	}
	s, err := openStream(src, codec)
	if err != nil {
		return nil, err
	}
	defer s.close()
	out := bytes.NewBuffer(make([]byte, 0, min(room, 4*len(src))+bytes.MinRead))
	if _, err := out.ReadFrom(io.LimitReader(s, int64(room))); err != nil {
		return nil, err
	}
	if _, err := s.ReadByte(); err == nil {
		return nil, errNoRoom
	} else if err != io.EOF { //nolint:errorlint // only the bare value is a clean end
		return nil, err
	}
	return out.Bytes(), nil
}

// costOf returns the memory that a batch's records will take, if that fits the room.
func costOf(batch fields, room int) (cost int, fits bool) {
	for len(batch) > 0 {
		length := batch.number()
		if length <= 0 || length > int64(len(batch)) {
			return 0, false
		}
		if cost += batch[:length].cost(); cost > room {
			return 0, false
		}
		batch = batch[length:]
	}
	return cost, true
}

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

// place reads the start of a record: its attributes, which are unused, and how
// far its time and its offset are from those of the batch.
func (f *fields) place() (millis, offset int64) {
	*f = (*f)[min(1, len(*f)):]
	return f.number(), f.number()
}

// cost returns the memory that a whole record will take.
func (f fields) cost() int {
	size := len(f)
	f.place()
	for range 2 { // the key and the value
		length := f.number()
		f = f[min(max(length, 0), int64(len(f))):]
	}
	headers := f.number()
	return size + recordCost + headerCost*int(min(max(headers, 0), int64(len(f))))
}

// stream reads a batch as it is inflated. It keeps the readers of the codecs, which are costly to make.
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

func openStream(src []byte, codec kgo.CompressionCodecType) (_ *stream, err error) {
	s := streams.Get().(*stream)
	var from io.Reader = bytes.NewReader(src)
	switch codec {
	case kgo.CodecGzip:
		err, from = s.gzip.Reset(from), &s.gzip
	case kgo.CodecSnappy:
		from, err = newSnappyReader(src)
	case kgo.CodecLz4:
		if s.lz4 == nil {
			s.lz4 = lz4.NewReader(nil)
		}
		s.lz4.Reset(from)
		from = s.lz4
	case kgo.CodecZstd:
		if s.zstd == nil {
			if s.zstd, err = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true)); err != nil {
				return nil, err
			}
		}
		err, from = s.zstd.Reset(from), s.zstd
	default:
		err = fmt.Errorf("unknown codec %d", codec)
	}
	if err != nil {
		return nil, err
	}
	s.Reset(from)
	return s, nil
}

// close lets the stream be used again. One that is not closed is only garbage.
func (s *stream) close() {
	s.Reset(nil)
	streams.Put(s)
}
