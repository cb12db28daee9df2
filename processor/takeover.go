package processor

import (
	"context"
	"errors"
	"fmt"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/processor/internal/consumer"
)

func (w *worker) noteGeneration(_ context.Context, client *kgo.Client, _ *kmsg.OffsetFetchResponse) error {
	w.membership = kmsg.NewOffsetCommitRequest()
	w.membership.Group = w.settings.Kafka.Group
	w.membership.MemberID, w.membership.Generation = client.GroupMetadata()
	return nil
}

// takeOver says where to read each newly assigned partition from. The group
// has fenced its last owner, and has no transaction of theirs open.
func (w *worker) takeOver(ctx context.Context, offsets map[string]map[int32]kgo.Offset) (map[string]map[int32]kgo.Offset, error) {
	snapshot, err := w.preparedSnapshot(ctx, w.output)
	if err != nil {
		return nil, err
	}
	if err := w.cursors.checkIncarnation(snapshot.Incarnation); err != nil {
		return nil, err
	}
	unplaced := 0
	for _, partitions := range offsets {
		unplaced += len(partitions)
	}
	for _, p := range snapshot.Partitions {
		key := consumer.Partition{Topic: p.Topic, Number: p.Partition}
		if _, assigned := offsets[p.Topic][p.Partition]; !assigned {
			continue
		}
		if old := w.cursors.get(key); old.Topic != "" && old.Log != p.Log {
			return nil, fmt.Errorf("%s was re-created", p.Log)
		}
		from, err := w.resume(ctx, w.output, p, snapshot)
		if err == nil && from != p.Committed {
			err = w.restoreOffset(ctx, p.Log, from)
		}
		if err != nil {
			return nil, err
		}
		epoch := int32(-1)
		if from == p.Next {
			epoch = p.LeaderEpoch
		}
		offsets[p.Topic][p.Partition] = kgo.NoResetOffset().At(from).WithEpoch(epoch)
		w.cursors.update(key, p.Log, from, p.Published)
		unplaced--
	}
	if unplaced > 0 {
		return nil, errors.New("the group assigned a partition that the brokers do not list yet")
	}
	return offsets, nil
}

// restoreOffset puts back a group offset that was deleted or moved. Without
// it, a later restore of Postgres would go unnoticed on a quiet partition.
func (w *worker) restoreOffset(ctx context.Context, log position.Log, offset int64) error {
	partition := kmsg.NewOffsetCommitRequestTopicPartition()
	partition.Partition, partition.Offset, partition.Metadata = log.Partition, offset, new(log.CommitMark())
	request := w.membership
	request.Topics = []kmsg.OffsetCommitRequestTopic{{
		Topic: log.Topic, TopicID: log.TopicID, Partitions: []kmsg.OffsetCommitRequestTopicPartition{partition},
	}}
	response, err := request.RequestWith(ctx, w.kafka)
	if err == nil && len(response.Topics) == 1 && len(response.Topics[0].Partitions) == 1 {
		err = kerr.ErrorForCode(response.Topics[0].Partitions[0].ErrorCode)
	}
	if err != nil {
		return fmt.Errorf("set the group's offset of %s: %w", log, err)
	}
	return nil
}
