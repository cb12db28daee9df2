package topics

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

func rawRecords(sizes ...int) (raw []byte) {
	for i, size := range sizes {
		r := kmsg.Record{OffsetDelta: int32(i), Value: make([]byte, size), Headers: []kmsg.Header{{Key: "k"}}}
		body := r.AppendTo(nil)[1:]
		raw = append(binary.AppendVarint(raw, int64(len(body))), body...)
	}
	return raw
}

func TestAFetchStopsInflatingOnceItIsFull(t *testing.T) {
	raw := rawRecords(fetchRoom / 2)
	compressor, err := kgo.DefaultCompressor(kgo.ZstdCompression())
	if err != nil {
		t.Fatal(err)
	}
	batch, codec := compressor.Compress(new(bytes.Buffer), raw)
	f := NewInflater(fetchRoom)
	for range 2 {
		for range 2 {
			if got, err := f.Decompress(batch, codec); err != nil || !bytes.Equal(got, raw) {
				t.Fatalf("got %d bytes and %v, want the %d that were sent", len(got), err, len(raw))
			}
		}
		if _, err := f.Decompress(batch, codec); !errors.Is(err, ErrFetchFull) {
			t.Fatalf("the third batch gave %v, want ErrFetchFull", err)
		}
		f.OnBrokerRead(kgo.BrokerMetadata{}, kmsg.Fetch.Int16(), 0, 0, 0, nil)
	}
}

func TestASnappyBatchIsHeldToTheLimit(t *testing.T) {
	compressor, err := kgo.DefaultCompressor(kgo.SnappyCompression())
	if err != nil {
		t.Fatal(err)
	}
	raw := rawRecords(1000, 1000, 1000)
	batch, codec := compressor.Compress(new(bytes.Buffer), raw)
	for limit, passedOver := range map[int]int{4000: 0, 3500: 1, 500: 3} {
		got, err := NewInflater(limit).Decompress(batch, codec)
		if n := bytes.Count(got, placeholder); err != nil || n != passedOver || bytes.Equal(got, raw) != (n == 0) {
			t.Errorf("a limit of %d passes over %d records with %v, want %d", limit, n, err, passedOver)
		}
	}
}

func FuzzKeep(f *testing.F) {
	f.Add(rawRecords(1, 0, 100), uint16(1000))
	f.Add(rawRecords(1, 5000, 0, 300), uint16(1000))
	f.Add(rawRecords(10, 10)[:25], uint16(1000))
	f.Add([]byte{1, 0, 0, 0}, uint16(1000))
	f.Add(make([]byte, 30), uint16(10))
	f.Fuzz(func(t *testing.T, raw []byte, limit uint16) {
		kept, cost, err := keep(bufio.NewReader(bytes.NewReader(raw)), int(limit), 0)
		if quick, fits := costOf(raw, int(limit)); fits && (err != nil || quick != cost || len(kept) > len(raw) || bytes.Count(kept, placeholder) != bytes.Count(raw, placeholder)) {
			t.Fatalf("%d bytes fit at a cost of %d, but keep gives %d at %d, and %v", len(raw), quick, len(kept), cost, err)
		}
		if err != nil {
			return
		}
		standIns := bytes.Count(kept, placeholder) * (len(placeholder) + 2 + 2*binary.MaxVarintLen64)
		if len(kept)-standIns > int(limit) {
			t.Fatalf("kept %d bytes under a limit of %d", len(kept)-standIns, limit)
		}
		if _, _, err := keep(bufio.NewReader(bytes.NewReader(kept)), 1<<30, 0); err != nil {
			t.Fatalf("what was kept cannot be read: %v", err)
		}
	})
}
