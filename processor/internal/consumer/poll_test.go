package consumer

import (
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

func TestABatchWaitsLongerOnlyWhileKafkaHoldsMore(t *testing.T) {
	buf := pollBuffer{behind: map[Partition]bool{}}
	buf.add("t", kgo.FetchPartition{LastStableOffset: 2, Records: []*kgo.Record{{Offset: 0}}})
	if wait := buf.wait(time.Millisecond); wait != backlogWait {
		t.Errorf("with a backlog, the wait is %s", wait)
	}
	buf.add("t", kgo.FetchPartition{LastStableOffset: 2, Records: []*kgo.Record{{Offset: 1}}})
	if wait := buf.wait(time.Millisecond); wait != time.Millisecond || len(buf.records) != 2 {
		t.Errorf("with %d records and no backlog, the wait is %s", len(buf.records), wait)
	}
}
