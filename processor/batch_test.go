package processor

import (
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/processor/internal/consumer"
)

func TestACommitCoversTheBatchAndNotAllThatWasPolled(t *testing.T) {
	polled := func(partitions ...int32) *kmsg.TxnOffsetCommitRequest {
		topic := kmsg.TxnOffsetCommitRequestTopic{Topic: "t"}
		for _, p := range partitions {
			topic.Partitions = append(topic.Partitions, kmsg.TxnOffsetCommitRequestTopicPartition{Partition: p, Offset: 100})
		}
		return &kmsg.TxnOffsetCommitRequest{Topics: []kmsg.TxnOffsetCommitRequestTopic{topic}}
	}
	s := &span{cursor: cursor{Log: position.Log{Topic: "t", Partition: 1}}, end: 40}
	b := &batch{spans: map[consumer.Partition]*span{{Topic: "t", Number: 1}: s}}

	request := polled(0, 1)
	if err := b.setOffsets(request); err != nil {
		t.Fatal(err)
	}
	if got := request.Topics[0].Partitions; len(got) != 1 || got[0].Partition != 1 || got[0].Offset != 40 || *got[0].Metadata != s.CommitMark() {
		t.Errorf("the commit is of %+v", got)
	}
	if b.setOffsets(polled(0)) == nil {
		t.Error("a batch was committed without the offset of its partition")
	}
}
