package topics

import (
	"bytes"
	"errors"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

func TestAFetchStopsInflatingOnceItIsFull(t *testing.T) {
	raw := rawRecords(fetchRoom / 3)
	batch, codec := codecs["zstd"](raw)
	f := NewInflater(fetchRoom)
	for range 2 {
		for range 3 {
			if got, err := f.Decompress(batch, codec); err != nil || !bytes.Equal(got, raw) {
				t.Fatalf("got %d bytes and %v, want the %d that were sent", len(got), err, len(raw))
			}
		}
		if _, err := f.Decompress(batch, codec); !errors.Is(err, ErrFetchFull) {
			t.Fatalf("the fourth batch gave %v, want ErrFetchFull", err)
		}
		f.OnBrokerRead(kgo.BrokerMetadata{}, kmsg.Fetch.Int16(), 0, 0, 0, nil)
	}
}
