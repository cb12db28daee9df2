package retention

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/hold"
)

// beforeHolds returns the cutoff, or the start of the earliest of the holds if that is before it.
func beforeHolds(cutoff time.Time, holds hold.List) time.Time {
	for _, h := range holds {
		if h.From == nil {
			return time.Unix(0, 0).UTC()
		} else if h.From.Before(cutoff) {
			cutoff = *h.From
		}
	}
	return cutoff
}

// purgeCutoff stops short of the holds that audit.purge would miss, as their rows are not in order.
func purgeCutoff(cutoff time.Time, holds hold.List) time.Time {
	return beforeHolds(cutoff, holds.InForce().Where(func(h *hold.Hold) bool { return h.Note != "" }))
}

// heldRanges lists the holds' time ranges as FROM/TO, where an empty side is no bound.
func heldRanges(holds hold.List) string {
	var ranges []string
	for _, h := range holds {
		detail := h.Detail()
		ranges = append(ranges, detail["from"]+"/"+detail["to"])
	}
	slices.Sort(ranges)
	return strings.Join(slices.Compact(ranges), " ")
}

// purge deletes old dead letters and duplicates. Each transaction deletes a limited number,
// and records them in an own event. The counts are the database's word, so the event also says what
// the purge cannot account for: later records, and those of held times.
func (r *Runner) purge(ctx context.Context, cutoff time.Time, result *Result) error {
	holds, err := r.reviewToRemove(ctx)
	if err != nil {
		return err
	}
	cutoff = purgeCutoff(cutoff, holds)
	detail := map[string]string{"before": cutoff.Format(time.RFC3339)}
	if held := heldRanges(holds.InForce()); held != "" {
		detail["held"] = held
	}
	// reconcile believes only a purge that the ledger's key has signed, and that key signs for no operator.
	by := r.by
	if by.Type == event.OperatorType {
		detail["operator"], by = by.ID, event.Actor{Type: "SYSTEM", ID: r.settings.Kafka.InstanceID}
	}
	for {
		var letters, duplicates int64
		err := r.db.Update(ctx, "delete old dead letters and duplicates", func(tx pgx.Tx) error {
			err := tx.QueryRow(ctx, `SELECT dead_letters, duplicates FROM audit.purge($1)`, cutoff).Scan(&letters, &duplicates)
			if err != nil || letters+duplicates == 0 {
				return err
			}
			detail["deadLetters"], detail["duplicates"] = formatInt(letters), formatInt(duplicates)
			return r.db.QueueOwn(ctx, tx, event.Own(by, "RECORDS_PURGED", "RETENTION", "dead-letters", detail))
		})
		if err != nil || letters+duplicates == 0 {
			return err
		}
		result.DeadLetters += letters
		result.Duplicates += duplicates
	}
}

func (r *Runner) countPurgeable(ctx context.Context, cutoff time.Time, result *Result) error {
	return r.db.View(ctx, "count old dead letters and duplicates", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT count(*) FILTER (WHERE dead_letter), count(*) FILTER (WHERE NOT dead_letter)
			FROM audit.purgeable WHERE read_at < $1`, cutoff).Scan(&result.DeadLetters, &result.Duplicates)
	})
}

// trimDeadLetterTopic deletes the topic's records from before the cutoff, the earliest hold and the
// oldest dead letter that Postgres keeps. Usually the topic's own retention.ms is shorter, and
// there is nothing to delete.
func (r *Runner) trimDeadLetterTopic(ctx context.Context, cutoff time.Time, result *Result) error {
	holds, err := r.reviewToRemove(ctx)
	if err != nil {
		return err
	}
	var oldest *time.Time
	if err := r.db.View(ctx, "find the oldest dead letter", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT min(refused_at) FROM audit.dead_letters`).Scan(&oldest)
	}); err != nil {
		return err
	}
	// A record's timestamp and its row's refused_at may come from different clocks.
	const margin = 15 * time.Minute
	kept := beforeHolds(cutoff.Add(margin), holds.InForce())
	if oldest != nil && oldest.Before(kept) {
		kept = *oldest
	}
	cutoff = kept.Add(-margin)
	topic, admin := r.settings.Topics.DeadLetters, kadm.NewClient(r.kafka)
	starts, err := admin.ListStartOffsets(ctx, topic)
	cuts, err2 := trimOffsets(ctx, admin, topic, cutoff)
	if err := errors.Join(err, err2, starts.Error()); err != nil {
		return fmt.Errorf("list the offsets of %s: %w", topic, err)
	}
	var trimmed int64
	for partition, cut := range cuts[topic] {
		trimmed += max(0, cut.Offset-starts[topic][partition].Offset)
	}
	if trimmed == 0 {
		return nil
	}
	deleted, err := admin.DeleteRecords(ctx, cuts.Offsets())
	if err = errors.Join(err, deleted.Error()); err != nil {
		return fmt.Errorf("delete old records of %s: %w: grant Delete on it, or shorten its retention.ms", topic, err)
	}
	result.Trimmed = trimmed
	return r.db.Update(ctx, "record that the dead-letter topic was cut", func(tx pgx.Tx) error {
		return r.db.QueueOwn(ctx, tx, event.Own(r.by, "TOPIC_TRIMMED", "RETENTION", topic, map[string]string{"offsets": formatInt(trimmed), "before": cutoff.Format(time.RFC3339)}))
	})
}

// trimOffsets returns, for each partition, the offset below which every record is older than
// cutoff.
//
// If a partition has no newer record, kadm makes a second request for its end offset, and a
// new record may arrive between the two. So the result is capped at end offsets that were
// listed beforehand.
func trimOffsets(ctx context.Context, admin *kadm.Client, topic string, cutoff time.Time) (kadm.ListedOffsets, error) {
	ends, err := admin.ListEndOffsets(ctx, topic)
	cuts, err2 := admin.ListOffsetsAfterMilli(ctx, max(0, cutoff.UnixMilli()), topic)
	for partition, cut := range cuts[topic] {
		cut.Offset = min(cut.Offset, ends[topic][partition].Offset)
		cuts[topic][partition] = cut
	}
	return cuts, errors.Join(err, err2, ends.Error(), cuts.Error())
}
