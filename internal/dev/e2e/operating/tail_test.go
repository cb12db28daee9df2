package operating

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestTailPassesOverWhatInflatesTooFar(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1})
	producer := d.NewClient(kgo.ProducerBatchCompression(kgo.ZstdCompression()), kgo.ProducerBatchMaxBytes(16<<20))
	send := func(size int) { d.SendWith(producer, rig.Record{Value: bytes.Repeat([]byte{'x'}, size)}) }
	send(2 << 20)
	// Together these inflate to more than one fetch may.
	for range 12 {
		send(900_000)
	}
	// And these, in one batch, to more than is inflated at a time.
	d.SendWith(d.NewClient(kgo.ProducerBatchCompression(kgo.GzipCompression()), kgo.ProducerBatchMaxBytes(16<<20), kgo.ManualFlushing()),
		slices.Repeat([]rig.Record{{Value: bytes.Repeat([]byte{'x'}, 900_000)}}, 7)...)
	for _, mode := range []string{"--no-follow", "--limit=20"} {
		lines := strings.Split(strings.TrimSpace(d.Run("tail", "commands", "--max-inflated-bytes=1048576", mode)), "\n")
		rig.Equal(t, mode+": lines", len(lines), 20)
		for i, line := range lines {
			if passedOver := strings.Contains(line, "inflates past --max-inflated-bytes"); passedOver != (i == 0) || passedOver == strings.Contains(line, "xxx") {
				t.Errorf("%s: line %d is %.200s", mode, i, line)
			}
		}
	}
}
