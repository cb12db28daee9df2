package topics

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"github.com/klauspost/compress/s2"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// codecs compress as producers do. Snappy comes as one block or in Java's frames.
var codecs = map[string]func([]byte) ([]byte, kgo.CompressionCodecType){
	"gzip": compressor(kgo.GzipCompression()), "lz4": compressor(kgo.Lz4Compression()), "zstd": compressor(kgo.ZstdCompression()),
	"snappy": func(raw []byte) ([]byte, kgo.CompressionCodecType) { return s2.EncodeSnappy(nil, raw), kgo.CodecSnappy },
	"framed snappy": func(raw []byte) ([]byte, kgo.CompressionCodecType) {
		out := []byte("\x82SNAPPY\x00\x00\x00\x00\x01\x00\x00\x00\x01")
		for part := range slices.Chunk(raw, 32<<10) {
			block := s2.EncodeSnappy(nil, part)
			out = append(binary.BigEndian.AppendUint32(out, uint32(len(block))), block...)
		}
		return out, kgo.CodecSnappy
	},
}

func compressor(codec kgo.CompressionCodec) func([]byte) ([]byte, kgo.CompressionCodecType) {
	return func(raw []byte) ([]byte, kgo.CompressionCodecType) {
		c, _ := kgo.DefaultCompressor(codec)
		return c.Compress(new(bytes.Buffer), raw)
	}
}

func appendRecord(raw []byte, r kmsg.Record) []byte {
	body := r.AppendTo(nil)[1:]
	return append(binary.AppendVarint(raw, int64(len(body))), body...)
}

// rawRecords returns a batch's records, with values of these sizes.
func rawRecords(sizes ...int) (raw []byte) {
	for i, size := range sizes {
		r := kmsg.Record{OffsetDelta: int32(i), TimestampDelta64: int64(7 - i), Value: bytes.Repeat([]byte{byte(i)}, size)}
		if i%2 == 0 {
			r.Key, r.Headers = fmt.Append(nil, i), []kmsg.Header{{Key: "k", Value: []byte("v")}, {Key: "null"}}
		}
		raw = appendRecord(raw, r)
	}
	return raw
}

// batchOf returns a batch as a broker sends it. It has the offsets from first up to end.
func batchOf(codec string, raw []byte, records int, first, end int64, attributes int16) []byte {
	b := kmsg.RecordBatch{
		FirstOffset: first, LastOffsetDelta: int32(end - first - 1), NumRecords: int32(records), Magic: 2,
		PartitionLeaderEpoch: 3, FirstTimestamp: 1e12, MaxTimestamp: 2e12, ProducerID: 9,
	}
	var kind kgo.CompressionCodecType
	b.Records, kind = codecs[codec](raw)
	b.Attributes = attributes | int16(kind)
	out := b.AppendTo(nil)
	binary.BigEndian.PutUint32(out[8:], uint32(len(out)-12))
	binary.BigEndian.PutUint32(out[17:], crc32.Checksum(out[21:], crc32.MakeTable(crc32.Castagnoli)))
	return out
}

func process(batches []byte, from int64, with kgo.Decompressor) (kgo.FetchPartition, int64) {
	return kgo.ProcessFetchPartition(kgo.ProcessFetchPartitionOpts{Topic: "t", Offset: from},
		&kmsg.FetchResponseTopicPartition{RecordBatches: batches}, with, nil)
}

func takeAll(u *Unpacker, from int64, most, room int) (all []*kgo.Record, err error) {
	for err == nil && !u.Done() {
		var records []*kgo.Record
		if records, err = u.Take(from, most, room); len(records) > most {
			err = fmt.Errorf("took %d records, and asked for %d", len(records), most)
		}
		all = append(all, records...)
	}
	return all, err
}

func TestAPackedBatchGivesTheRecordsThatTheClientWould(t *testing.T) {
	const logAppendTime = 8
	for codec := range codecs {
		batches := slices.Concat(
			batchOf(codec, rawRecords(slices.Repeat([]int{900}, 300)...), 300, 100, 400, 0),
			batchOf(codec, rawRecords(1, 0), 2, 400, 402, 0),
			batchOf(codec, rawRecords(1500, 0, 1500), 3, 402, 405, logAppendTime))
		for _, from := range []int64{100, 250, 399, 400, 404} {
			want, wantNext := process(batches, from, whole)
			f := NewInflater(2000)
			fetched, next := process(batches, from, f)
			got, err := takeAll(f.Unpack(fetched.Records), from, 7, 3000)
			if err = errors.Join(err, fetched.Err, want.Err); err != nil || next != wantNext || len(got) != int(405-from) || !reflect.DeepEqual(got, want.Records) {
				t.Errorf("%s from %d: got %d records up to %d and %v, which are not the client's %d up to %d", codec, from, len(got), next, err, len(want.Records), wantNext)
			}
			if len(fetched.Records) > 4 {
				t.Errorf("%s from %d: the client holds %d records, so the large batches were not packed", codec, from, len(fetched.Records))
			}
		}
	}
}

func TestOnlyARecordThatIsItselfOverTheLimitIsUnread(t *testing.T) {
	raw := appendRecord(rawRecords(1500, 1500, 2000, 1500), kmsg.Record{OffsetDelta: 4, Headers: make([]kmsg.Header, 50)})
	for codec := range codecs {
		f := NewInflater(2000)
		fetched, _ := process(batchOf(codec, raw, 5, 0, 5, 0), 0, f)
		records, err := takeAll(f.Unpack(fetched.Records), 0, 10, 1)
		var unread []int64
		for _, r := range records {
			if Unread(r) {
				unread = append(unread, r.Offset)
			}
		}
		if err != nil || len(records) != 5 || !slices.Equal(unread, []int64{2, 4}) {
			t.Errorf("%s: of %d records %v are unread, with %v; want 2 and 4 of 5", codec, len(records), unread, err)
		}
	}
}

func TestUnpackingHoldsOneWindowInMemory(t *testing.T) {
	const n = 40_000
	live := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	var raw []byte
	for i := range int32(n) {
		raw = appendRecord(raw, kmsg.Record{OffsetDelta: i, Value: make([]byte, 1000)})
	}
	for codec := range codecs {
		batch, f := batchOf(codec, raw, n, 0, n, 0), NewInflater(16<<20)
		live() // a pool keeps its items through one collection
		before := live()
		fetched, _ := process(batch, 0, f)
		u := f.Unpack(fetched.Records)
		window, err := u.Window(n / 2)
		if held := live() - before; err != nil || len(window) == 0 || window[0].Offset != n/2 || u.Done() || held > int64(len(raw))*2/3 {
			t.Errorf("%s: a window of %d records holds %d bytes of the batch's %d, with %v", codec, len(window), held, len(raw), err)
		}
	}
}

// serving returns a client of a broker that answers each fetch with the batch, and counts the fetches.
func serving(t *testing.T, batch []byte, fetches chan<- struct{}) *kgo.Client {
	cluster, err := kfake.NewCluster(kfake.NumBrokers(1), kfake.SeedTopics(1, "t"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(cluster.Close)
	cluster.ControlKey(kmsg.Fetch.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		cluster.KeepControl()
		fetches <- struct{}{}
		response := request.ResponseKind().(*kmsg.FetchResponse)
		response.Topics = []kmsg.FetchResponseTopic{{Partitions: []kmsg.FetchResponseTopicPartition{{RecordBatches: batch}}}}
		return response, nil, true
	})
	client, err := kgo.NewClient(kgo.SeedBrokers(cluster.ListenAddrs()...))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	return client
}

func TestAReaderFetchesALargeBatchOnce(t *testing.T) {
	// Compaction has removed the batch's last five records.
	const n, end = 100, 105
	fetches := make(chan struct{}, 1000)
	client := serving(t, batchOf("zstd", rawRecords(slices.Repeat([]int{200_000}, n)...), n, 0, end, 0), fetches)
	reader, want := NewReader(client, 1<<20, "t", 0), int64(3)
	for from, reads := want, 0; from < end; reads++ {
		records, next, err := reader.Read(t.Context(), from, end)
		if err != nil || reads > n || len(records)*200_000 > windowRoom+200_000 {
			t.Fatalf("read %d, at offset %d, gave %d records and %v", reads, from, len(records), err)
		}
		// A refill stops where its batch is full, and comes back for the rest.
		if len(records) > 8 {
			records, next = records[:8], records[8].Offset
		}
		for _, r := range records {
			if r.Offset != want || r.Value[0] != byte(want) {
				t.Fatalf("got offset %d, want %d", r.Offset, want)
			}
			want++
		}
		from = next
	}
	if want != n || len(fetches) != 1 {
		t.Errorf("read up to %d in %d fetches, want up to %d in one", want, len(fetches), n)
	}

	reader.GiveUpAfter(10 << 20)
	if _, _, err := reader.Read(t.Context(), 0, end); !errors.Is(err, ErrInflatesTooFar) {
		t.Errorf("got %v, want ErrInflatesTooFar", err)
	}
}

func FuzzUnpack(f *testing.F) {
	f.Add(rawRecords(1, 0, 100), uint16(1000))
	f.Add(rawRecords(1, 5000, 0, 300), uint16(1000))
	f.Add(rawRecords(10, 10)[:25], uint16(1000))
	f.Add([]byte{1, 0, 0, 0}, uint16(1000))
	f.Add(make([]byte, 30), uint16(10))
	f.Fuzz(func(t *testing.T, raw []byte, limit uint16) {
		inflater := NewInflater(int(limit) + 1)
		fetched, _ := process(batchOf("snappy", raw, len(raw), 0, math.MaxInt32, 0), 0, inflater)
		records, _ := takeAll(inflater.Unpack(fetched.Records), 0, 3, 100)
		for i, r := range records {
			if isPacked(r) || len(r.Key)+len(r.Value) > int(limit) || i > 0 && r.Offset <= records[i-1].Offset {
				t.Fatalf("record %d is %+v", i, r)
			}
		}
	})
}

// FuzzSnappy takes its input both as data to compress and as compressed data.
func FuzzSnappy(f *testing.F) {
	f.Add([]byte("\x06\x04ab\x01\x02"))
	f.Add([]byte("\x06\x04ab\x01\x03"))
	f.Add([]byte("\x06\x04ab\x0f\x02\x00\x00\x00"))
	f.Add(bytes.Repeat(rawRecords(slices.Repeat([]int{9}, 5000)...), 5))
	read := func(src []byte) ([]byte, error) {
		r, err := newSnappyReader(src)
		if err != nil {
			return nil, err
		}
		return io.ReadAll(r)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, err := read(s2.EncodeSnappy(nil, data)); err != nil || !bytes.Equal(got, data) {
			t.Fatalf("%d bytes came back as %d others, with %v", len(data), len(got), err)
		}
		if got, err := read(data); err == nil && data[0] != 0x82 {
			if want, err := s2.Decode(nil, data); err == nil && !bytes.Equal(got, want) {
				t.Fatalf("got %q, and the library gives %q", got, want)
			}
		}
	})
}
