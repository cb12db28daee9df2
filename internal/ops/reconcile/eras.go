package reconcile

import (
	"context"
	"fmt"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/position"
)

// retiredLogs returns the logs that had a partition's offsets before the present one.
func (j *Job) retiredLogs(l position.Log) []position.Position {
	return slices.DeleteFunc(slices.Clone(j.snapshot.Retired), func(r position.Position) bool {
		return r.Topic != l.Topic || r.Partition != l.Partition || r.Era < 0
	})
}

// checkEras reports a partition whose era no accepted truncation accounts for. A new era gives each
// record a new record id, so a made-up one would store the commands that have no id a second time.
func (j *Job) checkEras(ctx context.Context) error {
	for _, r := range j.report.Ranges {
		if r.Era == 0 || !slices.ContainsFunc(j.retiredLogs(r.Log), func(old position.Position) bool { return old.Next > r.From }) {
			continue
		}
		var accepted int32
		if err := j.Store.View(ctx, "look for accepted truncations", func(tx pgx.Tx) error {
			return tx.QueryRow(ctx, `SELECT count(*) FROM audit.events WHERE target_id = $1 AND action = 'AUDITSINK_GAP_ACCEPTED' AND origin = 'auditsink'
				AND detail ->> 'topicId' = $2 AND detail ->> 'truncated' = 'true'`, r.Log.String(), r.TopicID.String()).Scan(&accepted)
		}); err != nil {
			return err
		}
		// Retention may have dropped the events that record them.
		if accepted < r.Era && len(j.drops) == 0 {
			j.report.Gaps = append(j.report.Gaps, fmt.Sprintf("%s is in era %d, and the log has %d accepted truncations of it", r.Log, r.Era, accepted))
		}
	}
	return nil
}

// fromUnknownLog reports whether an event's id is the record id of its offset in no retired log.
func (p *pass) fromUnknownLog(s *span, offset int64, id uuid.UUID) bool {
	_, place := splitRecordID(id)
	return id.Version() == s.At(offset).RecordID.Version() && place == offset && id != s.At(offset).RecordID &&
		!slices.ContainsFunc(p.retiredLogs(s.Log), func(old position.Position) bool { return old.At(offset).RecordID == id })
}
