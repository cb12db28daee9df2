package processor

import (
	"context"
	"slices"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/topics"
)

// refuseUnread is the verdict on a record that did not fit its batch's limit.
func (j *judge) refuseUnread(at event.Coordinates, acceptedBefore bool) error {
	limit := j.p.settings.Ingest.MaxInflatedBytes
	if acceptedBefore {
		return outage.Fatalf("%s/%d/%d was accepted once, and its batch now inflates past --max-inflated-bytes (%d): raise that to refill Postgres",
			at.Topic, at.Partition, at.Offset, limit)
	}
	return schemas.Refuse(schemas.ReasonTooLarge,
		"its compressed batch inflates past --max-inflated-bytes (%d), so it was not read; its bytes are only in Kafka, at %s/%d/%d",
		limit, at.Topic, at.Partition, at.Offset)
}

// reread returns the record of a dead letter that holds only a stand-in, from
// Kafka and under today's limit. Once Kafka has lost it, the stand-in remains.
func (j *judge) reread(ctx context.Context, at event.Coordinates, standIn *kgo.Record) (*kgo.Record, error) {
	find := func() (int, bool) {
		return slices.BinarySearchFunc(j.fetched, at.Offset, func(r *kgo.Record, offset int64) int { return int(r.Offset - offset) })
	}
	// Retries come in order, so one fetch serves the next ones too.
	if _, found := find(); !found || j.fetchedLog.At(at.Offset) != at {
		var err error
		if j.snapshot == nil {
			if j.snapshot, err = j.p.snapshot(ctx); err != nil {
				return nil, err
			}
		}
		snapshot := j.snapshot
		i := slices.IndexFunc(snapshot.Partitions, func(p position.Partition) bool { return p.At(at.Offset) == at && at.Offset >= p.Start })
		if i < 0 {
			return standIn, nil
		}
		// A verdict keeps its whole fetch in memory, so this batch takes no second one.
		j.size += j.p.settings.Ingest.BatchBytes
		j.fetchedLog = snapshot.Partitions[i].Log
		j.fetched, _, err = topics.FetchCommands(ctx, j.p.kafka, j.p.settings.Ingest.MaxInflatedBytes, at.Topic, at.Partition, at.Offset, snapshot.Partitions[i].End)
		if err != nil {
			return nil, err
		}
	}
	if i, found := find(); found {
		return j.fetched[i], nil
	}
	return standIn, nil
}
