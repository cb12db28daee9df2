package validate

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/topics"
)

// notRead is in the message of every record that was refused unread, in any release.
const notRead = "so it was not read; its bytes are only in Kafka"

func refusedUnread(r *schemas.Refusal) bool {
	return r.Reason == schemas.ReasonTooLarge && strings.Contains(r.Message, notRead)
}

// refuseOverInflateLimit refuses a record that was not read, because it inflates past the limit.
func (val *Validator) refuseOverInflateLimit(at event.Coordinates, acceptedBefore bool) error {
	limit := val.Settings.Ingest.MaxInflatedBytes
	if acceptedBefore {
		return outage.Fatalf("%s/%d/%d was accepted once, and now inflates past --max-inflated-bytes (%d): raise that to refill Postgres",
			at.Topic, at.Partition, at.Offset, limit)
	}
	return schemas.Refuse(schemas.ReasonTooLarge, "it inflates past --max-inflated-bytes (%d), %s, at %s/%d/%d",
		limit, notRead, at.Topic, at.Partition, at.Offset)
}

// rereadGiB bounds the compressed batch that a retry reads. A retry must end
// within a batch's time-out, or it would hold up all later requests for ever.
const rereadGiB = 2

// reread fetches the original of a dead letter from Kafka, under today's inflate
// limit. If that cannot be had, it returns what the letter kept, or a refusal if
// that is only a placeholder.
func (val *Validator) reread(ctx context.Context, at event.Coordinates, kept *kgo.Record) (*kgo.Record, error) {
	without := func(why string) (*kgo.Record, error) {
		if topics.Unread(kept) {
			return nil, schemas.Refuse(schemas.ReasonTooLarge, "it was not read when it came, and %s", why)
		}
		return kept, nil
	}
	const gone = "Kafka no longer has it"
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
		i := slices.IndexFunc(snapshot.Partitions, func(p position.Partition) bool {
			return p.At(at.Offset) == at && at.Offset >= p.Start && at.Offset < p.End
		})
		if i < 0 {
			return without(gone)
		}
		// A verdict keeps its whole fetch in memory, so this batch takes no second one.
		val.size += val.Settings.Ingest.BatchBytes
		val.fetchedLog = snapshot.Partitions[i].Log
		reader := topics.NewReader(val.Kafka, val.Settings.Ingest.MaxInflatedBytes, at.Topic, at.Partition)
		reader.GiveUpAfter(rereadGiB << 30)
		val.fetched, _, err = reader.Read(ctx, at.Offset, snapshot.Partitions[i].End)
		if errors.Is(err, topics.ErrInflatesTooFar) {
			return without(fmt.Sprintf("its compressed batch inflates past the %d GiB that a retry reads", rereadGiB))
		} else if err != nil {
			return nil, err
		}
	}
	if i, found := find(); found {
		return val.original(at, val.fetched[i]), nil
	}
	return without(gone)
}
