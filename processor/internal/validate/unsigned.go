package validate

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/topics"
)

// This file is about dead letters that no trusted key has signed. An earlier release or an instance
// with no key may have stored such a letter, and whoever runs the database may have edited or
// invented it. Only Kafka can tell which.

// holdsRecord reports whether a dead letter has its record as it came.
func holdsRecord(letter *event.DeadLetter) bool {
	return letter.Form == event.FormOriginal && !topics.Unread(letter.Record())
}

func sameRecord(a, b *kgo.Record) bool {
	return topics.DigestOf(topics.Original(a)) == topics.DigestOf(topics.Original(b))
}

func altered(source string) error {
	return schemas.Refuse(schemas.ReasonAltered, "the dead letter was changed or made up in Postgres: it differs from %s", source)
}

// markUnconfirmed marks an event for which there is only the database's word. The ledger's hash
// covers both marks, and the fingerprint neither, so the genuine command would still repeat it.
func markUnconfirmed(e *event.Event) {
	e.Origin = schemas.OriginUnverified
	e.Source.Meta = slices.DeleteFunc(e.Source.Meta, func(a schemas.Attribute) bool { return a.Key == event.VerificationKey })
	event.MarkSigners(&e.AuditEventV1, nil)
}

// confirmLost takes an unsigned letter whose record reread did not find. It reports whether the
// dead-letter topic has the same, and refuses a letter that Kafka or its own signature contradicts.
func (val *Validator) confirmLost(ctx context.Context, letter *event.DeadLetter) (bool, error) {
	if val.snapshot != nil {
		for _, p := range val.snapshot.Partitions {
			// A record id starts with ten bytes that name its log.
			at := p.At(letter.Offset)
			if [10]byte(at.RecordID[:]) == [10]byte(letter.RecordID[:]) && (at != letter.Coordinates || at.Offset >= p.End) {
				return false, altered("the input topic, which has no such place")
			}
		}
	}
	// Retries come in the order of their offsets, so the letters of one hour serve the next ones too.
	if hour := letter.RefusedAt.Truncate(time.Hour); val.retries.published == nil || !hour.Equal(val.retries.hour) {
		published, err := val.publishedLetters(ctx, hour.Add(-topics.ClockSlack), hour.Add(time.Hour+topics.ClockSlack))
		if err != nil {
			return false, err
		}
		val.retries.hour, val.retries.published = hour, published
		val.size += val.Settings.Ingest.BatchBytes // one such reading is enough for a batch's time-out
	}
	digest, found := val.retries.published[letter.RecordID]
	if found && digest != val.output.LetterDigest(letter) {
		return false, altered("the dead-letter topic")
	}
	if !found && val.Trust.Instances.Claimed(letter.Signature) {
		return false, altered("what was signed")
	}
	return found, nil
}

// publishedLetters returns the digests of the whole records that the dead-letter topic got between two times.
func (val *Validator) publishedLetters(ctx context.Context, from, to time.Time) (map[uuid.UUID]topics.Digest, error) {
	topic := val.Settings.Topics.DeadLetters
	var bounds [2]kadm.ListedOffsets
	for i, t := range []time.Time{from, to} {
		var err error
		bounds[i], err = kadm.NewClient(val.Kafka).ListOffsetsAfterMilli(ctx, max(0, t.UnixMilli()), topic)
		if err = errors.Join(err, bounds[i].Error()); err != nil {
			return nil, fmt.Errorf("list the offsets of %s: %w", topic, err)
		}
	}
	digests := map[uuid.UUID]topics.Digest{}
	for partition, start := range bounds[0][topic] {
		reader := topics.NewReader(val.Kafka, topics.NoLimit, topic, partition)
		for offset, end := start.Offset, bounds[1][topic][partition].Offset; offset < end; {
			records, next, err := reader.Read(ctx, offset, end)
			if err != nil {
				return nil, err
			}
			for _, r := range records {
				if id, refusal := topics.ParseDeadLetter(r); refusal != nil && !topics.IsPointer(r) {
					digests[id] = topics.DigestOf(r)
				}
			}
			offset = next
		}
	}
	return digests, nil
}

// MayPublish reports whether the bytes of a letter that was read from Postgres may go to the
// dead-letter topic. A later retry would take them there for the original.
func (val *Validator) MayPublish(ctx context.Context, letter *event.DeadLetter) (bool, error) {
	kept := letter.Record()
	empty := len(kept.Key)+len(kept.Headers)+len(kept.Value) == 0
	if empty || !val.Store.Signs() || !holdsRecord(letter) || val.Trust.Instances.SignedLetter(val.Trust.Ledger, letter) {
		return true, nil
	}
	r, err := val.reread(ctx, letter.Coordinates, kept)
	return err == nil && r != kept && sameRecord(r, kept), err
}
