package retention

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/model/event"
)

// purge deletes old dead letters and duplicates. Each transaction deletes a limited number,
// and records them in an own event.
func (r *Runner) purge(ctx context.Context, cutoff time.Time, result *Result) error {
	for {
		var letters, duplicates int64
		err := r.db.Update(ctx, "delete old dead letters and duplicates", func(tx pgx.Tx) error {
			err := tx.QueryRow(ctx, `SELECT dead_letters, duplicates FROM audit.purge($1)`, cutoff).Scan(&letters, &duplicates)
			if err != nil || letters+duplicates == 0 {
				return err
			}
			return r.db.QueueOwn(ctx, tx, event.Own(r.by, "RECORDS_PURGED", "RETENTION", "dead-letters", map[string]string{
				"deadLetters": formatInt(letters), "duplicates": formatInt(duplicates), "before": cutoff.Format(time.RFC3339),
			}))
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

// trimDeadLetterTopic deletes the topic's records from before the cutoff, or from before the
// oldest dead letter that Postgres keeps if that is earlier. Usually the topic's own
// retention.ms is shorter, and there is nothing to delete.
func (r *Runner) trimDeadLetterTopic(ctx context.Context, cutoff time.Time, result *Result) error {
	if err := r.db.View(ctx, "find the oldest dead letter", func(tx pgx.Tx) error {
		// A record's timestamp and its row's refused_at may come from different clocks, so
		// this leaves a margin.
		return tx.QueryRow(ctx, `SELECT least($1, min(refused_at) - interval '15 minutes') FROM audit.dead_letters`, cutoff).Scan(&cutoff)
	}); err != nil {
		return err
	}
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
