package validate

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

// refuseOverInflateLimit refuses a record that was not read, because its
// compressed batch inflates past the limit.
func (val *Validator) refuseOverInflateLimit(at event.Coordinates, acceptedBefore bool) error {
	limit := val.Settings.Ingest.MaxInflatedBytes
	if acceptedBefore {
		return outage.Fatalf("%s/%d/%d was accepted once, and its batch now inflates past --max-inflated-bytes (%d): raise that to refill Postgres",
			at.Topic, at.Partition, at.Offset, limit)
	}
	return schemas.Refuse(schemas.ReasonTooLarge,
		"its compressed batch inflates past --max-inflated-bytes (%d), so it was not read; its bytes are only in Kafka, at %s/%d/%d",
		limit, at.Topic, at.Partition, at.Offset)
}

// reread fetches the original of a dead letter from Kafka, under today's inflate
// limit. If Kafka no longer has it, reread returns the placeholder.
func (val *Validator) reread(ctx context.Context, at event.Coordinates, placeholder *kgo.Record) (*kgo.Record, error) {
	find := func() (int, bool) {
		return slices.BinarySearchFunc(val.fetched, at.Offset, func(r *kgo.Record, offset int64) int { return int(r.Offset - offset) })
	}
	// Retries come in order, so one fetch serves the next ones too.
	if _, found := find(); !found || val.fetchedLog.At(at.Offset) != at {
		var err error
		if val.snapshot == nil {
			if val.snapshot, err = val.Snapshot(ctx); err != nil {
				return nil, err
			}
		}
		snapshot := val.snapshot
		i := slices.IndexFunc(snapshot.Partitions, func(p position.Partition) bool { return p.At(at.Offset) == at && at.Offset >= p.Start })
		if i < 0 {
			return placeholder, nil
		}
		// A verdict keeps its whole fetch in memory, so this batch takes no second one.
		val.size += val.Settings.Ingest.BatchBytes
		val.fetchedLog = snapshot.Partitions[i].Log
		val.fetched, _, err = topics.FetchCommands(ctx, val.Kafka, val.Settings.Ingest.MaxInflatedBytes, at.Topic, at.Partition, at.Offset, snapshot.Partitions[i].End)
		if err != nil {
			return nil, err
		}
	}
	if i, found := find(); found {
		return val.fetched[i], nil
	}
	return placeholder, nil
}
