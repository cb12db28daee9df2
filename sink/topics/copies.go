package topics

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
)

// Copy is a record of an event on the events topic or the latest topic.
type Copy struct {
	// AmendedBy is the amendment that it was written for. It is nil for the original, and for a
	// record of the latest topic whose like the events topic no longer has.
	AmendedBy uuid.UUID
	// ReplacedAt is when its key was written again on its partition, so that compaction can remove it.
	ReplacedAt time.Time
	// Stranded says that partitions were added since, and its key is now written to another.
	Stranded bool
}

// CopyFinder finds the records of some events that compaction has not removed. A record's place
// cannot be worked out from Postgres, least of all after a refill, so whole topics are read.
type CopyFinder struct {
	Client *kgo.Client
	Wanted func(uuid.UUID) bool

	// amendedBy is by the hash of a value. The latest topic has the same values, and no headers.
	amendedBy map[[sha256.Size]byte]uuid.UUID
}

// Find reads one topic, and returns the copies by event. The events topic must be read first.
func (f *CopyFinder) Find(ctx context.Context, topic string) (map[uuid.UUID][]*Copy, error) {
	details, err := kadm.NewClient(f.Client).ListTopics(ctx, topic)
	if err = errors.Join(err, details.Error()); err != nil {
		return nil, fmt.Errorf("find topic %s: %w", topic, err)
	}
	if f.amendedBy == nil {
		f.amendedBy = map[[sha256.Size]byte]uuid.UUID{}
	}
	copies := map[uuid.UUID][]*Copy{}
	partition, last := int32(-1), map[string]*Copy{}
	return copies, Scan(ctx, f.Client, topic, time.Time{}, func(r *kgo.Record) error {
		if r.Partition != partition {
			partition, last = r.Partition, map[string]*Copy{}
		}
		if earlier := last[string(r.Key)]; earlier != nil {
			earlier.ReplacedAt = r.Timestamp
			delete(last, string(r.Key))
		}
		id, isEvent := eventIDOf(r.Value)
		if !isEvent || !f.Wanted(id) {
			return nil
		}
		sum, target := sha256.Sum256(r.Value), event.Header(r, headerTarget)
		if by, err := uuid.ParseBytes(event.Header(r, HeaderAmendedBy)); err == nil {
			f.amendedBy[sum] = by
		}
		if target == nil {
			target = r.Key
		}
		c := &Copy{AmendedBy: f.amendedBy[sum], Stranded: r.Partition != partitionOf(target, len(details[topic].Partitions))}
		copies[id], last[string(r.Key)] = append(copies[id], c), c
		return nil
	})
}

// eventIDOf reads the first field of an encoded event, which takes no registry.
func eventIDOf(value []byte) (uuid.UUID, bool) {
	const start, length = 5 + 1, 36 // after the frame's prefix, and the string's length
	if len(value) < start+length {
		return uuid.Nil, false
	}
	id, err := uuid.ParseBytes(value[start : start+length])
	return id, err == nil
}
