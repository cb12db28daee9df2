package topics

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// headerUnread marks the placeholder for a record that was passed over.
const headerUnread = headerPrefix + "unread"

// Unread reports whether a record is the placeholder for one that could not be
// read. A producer that imitates one only changes the reason on its own empty record.
func Unread(r *kgo.Record) bool {
	return r.Value == nil && len(r.Headers) == 1 && r.Headers[0].Key == headerUnread
}

// Placeholder returns what stands for a record that is not read: its place and time, with no content.
func Placeholder(r *kgo.Record) *kgo.Record {
	empty := *r
	empty.Key, empty.Value, empty.Headers = nil, nil, []kgo.RecordHeader{{Key: headerUnread}}
	return &empty
}

// headerPacked marks the record that stands for a whole batch. Its name is
// random and never leaves the process, since a producer that could imitate it
// could put records at the offsets of others.
var headerPacked = headerPrefix + rand.Text()

func isPacked(r *kgo.Record) bool { return len(r.Headers) == 1 && r.Headers[0].Key == headerPacked }

var (
	errOldFormat = errors.New("it has a format from before Kafka 0.11")
	errCutShort  = errors.New("a record is cut short")
)

// pack returns one record whose value is the compressed batch. It has the offset
// of the batch's last record, so the client keeps it when it starts in the middle
// of the batch, drops it if its transaction was aborted, and goes on behind it.
func (f *Inflater) pack(src []byte, codec kgo.CompressionCodecType) ([]byte, error) {
	s, err := openStream(src, codec)
	if err != nil {
		return nil, err
	}
	defer s.close()
	if first, _ := s.Peek(1); len(first) == 1 && first[0] == 0 {
		return nil, errOldFormat // no record is of length 0
	}
	last := int64(-1)
	for {
		next, err := s.nextRecord()
		if err == io.EOF { //nolint:errorlint // only the bare value is a clean end
			break
		}
		if err != nil {
			return nil, err
		}
		if next.offset <= last {
			return nil, errors.New("its offsets are out of order")
		}
		if f.packed.Add(int64(next.length)) > f.mostPacked {
			return nil, ErrInflatesTooFar
		}
		if err := s.skip(next); err != nil {
			return nil, err
		}
		last = next.offset
	}
	packed := kmsg.Record{
		OffsetDelta: int32(last), Value: src,
		Headers: []kmsg.Header{{Key: headerPacked, Value: binary.AppendVarint(nil, last)}},
	}
	body := packed.AppendTo(nil)[1:] // without its length, which was left at 0
	return append(binary.AppendVarint(nil, int64(len(body))), body...), nil
}

// recordStart is the length of a record, and how far its time and its offset are from those of its batch.
type recordStart struct {
	length         int
	millis, offset int64
}

// nextRecord reads a record's length, and leaves the record to be read or
// skipped. It returns io.EOF at the end of the batch.
func (s *stream) nextRecord() (next recordStart, err error) {
	length, err := binary.ReadVarint(s)
	if err != nil {
		return next, err
	}
	peeked, _ := s.Peek(int(min(max(length, 0), 1+2*binary.MaxVarintLen64)))
	rest := fields(peeked)
	next.length = int(length)
	if next.millis, next.offset = rest.place(); len(rest) == 0 || length != int64(int32(length)) || next.offset != int64(int32(next.offset)) {
		return next, errCutShort
	}
	return next, nil
}

func (s *stream) skip(next recordStart) error {
	_, err := s.Discard(next.length)
	if errors.Is(err, io.EOF) {
		return errCutShort
	}
	return err
}

// Unpacker hands out the records that a partition gave through an Inflater, in
// their order. It inflates a large batch only as far as its records are taken.
type Unpacker struct {
	limit int
	queue []*kgo.Record
	// open reads the packed batch at the front of the queue, once that is begun.
	open *stream
}

// Unpack takes the records of one partition.
func (f *Inflater) Unpack(records []*kgo.Record) *Unpacker {
	return &Unpacker{limit: f.limit, queue: records}
}

// Done reports whether all records have been taken.
func (u *Unpacker) Done() bool { return len(u.queue) == 0 }

// Take returns the next records, and no more than most. It stops inflating when
// it has inflated room bytes. The client cannot leave out the start of a packed
// batch, so Take leaves out its records before the offset from.
func (u *Unpacker) Take(from int64, most, room int) ([]*kgo.Record, error) {
	records := make([]*kgo.Record, 0, min(most, len(u.queue)))
	for !u.Done() && len(records) < most {
		front := u.queue[0]
		if !isPacked(front) {
			records, u.queue = append(records, front), u.queue[1:]
			continue
		}
		if room <= 0 {
			break
		}
		r, cost, err := u.inflateNext(front, from)
		if err != nil {
			return nil, fmt.Errorf("inflate the batch that ends at %s/%d/%d: %w", front.Topic, front.Partition, front.Offset, err)
		}
		if r != nil {
			records, room = append(records, r), room-cost
		}
		if r == nil || r.Offset == front.Offset {
			u.open.close()
			u.open, u.queue = nil, u.queue[1:]
		}
	}
	return records, nil
}

// Window is Take for a caller that has no bounds of its own.
func (u *Unpacker) Window(from int64) ([]*kgo.Record, error) {
	return u.Take(from, len(u.queue)+windowRoom/recordCost, windowRoom)
}

// inflateNext returns a packed batch's next record at or after from, or nil if it has none.
func (u *Unpacker) inflateNext(packed *kgo.Record, from int64) (_ *kgo.Record, cost int, err error) {
	if u.open == nil {
		if u.open, err = openStream(packed.Value, kgo.CompressionCodecType(packed.Attrs.CompressionType())); err != nil {
			return nil, 0, err
		}
	}
	last, _ := binary.Varint(packed.Headers[0].Value)
	for base := packed.Offset - last; from <= packed.Offset; {
		next, err := u.open.nextRecord()
		if err != nil {
			return nil, 0, err
		}
		if base+next.offset < from {
			if err := u.open.skip(next); err != nil {
				return nil, 0, err
			}
			continue
		}
		r := *packed
		r.Offset = base + next.offset
		if r.Attrs.TimestampType() == 0 { // otherwise the broker gave the whole batch one time
			r.Timestamp = time.Unix(0, packed.Timestamp.UnixNano()+next.millis*1e6)
		}
		return u.read(&r, next)
	}
	return nil, 0, nil
}

// read gives r the key, value and headers that come next, or returns its
// placeholder if they are over the limit.
func (u *Unpacker) read(r *kgo.Record, next recordStart) (_ *kgo.Record, cost int, err error) {
	if next.length > u.limit-recordCost {
		return Placeholder(r), next.length, u.open.skip(next)
	}
	raw := binary.AppendVarint(make([]byte, 0, binary.MaxVarintLen32+next.length), int64(next.length))
	body := fields(raw[len(raw):][:next.length])
	if _, err := io.ReadFull(u.open, body); err != nil {
		return nil, 0, err
	}
	if cost = body.cost(); cost > u.limit {
		return Placeholder(r), cost, nil
	}
	var decoded kmsg.Record
	if err := decoded.ReadFrom(raw[:len(raw)+len(body)]); err != nil {
		return nil, 0, err
	}
	r.Key, r.Value, r.Headers = decoded.Key, decoded.Value, nil
	if len(decoded.Headers) > 0 {
		r.Headers = make([]kgo.RecordHeader, len(decoded.Headers))
		for i, h := range decoded.Headers {
			r.Headers[i] = kgo.RecordHeader{Key: h.Key, Value: h.Value}
		}
	}
	return r, cost, nil
}
