package wordindex

import (
	"context"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/sink/follow"
)

// amendedTimes selects the times of the events that the index may have with other values than they have now.
const amendedTimes = `SELECT (SELECT event_time FROM audit.event_ids i WHERE i.event_id = m.event_id) AS event_time
	FROM audit.amendments m WHERE NOT reindexed AND fields <> '{}'`

// queryTimes returns a query's times in microseconds, in order and each once. It skips nulls.
func queryTimes(ctx context.Context, tx pgx.Tx, sql string, args ...any) (times []int64, err error) {
	var at *time.Time
	rows, _ := tx.Query(ctx, sql, args...)
	_, err = pgx.ForEachRow(rows, []any{&at}, func() error {
		if at != nil {
			times = append(times, at.UnixMicro())
		}
		return nil
	})
	slices.Sort(times)
	return slices.Compact(times), err
}

// addAmended takes the amended events out of their segments, and adds them as they are now. The index
// knows an event only by its time, so that goes for all the events of the same microsecond.
func (w *writer) addAmended(ctx context.Context, tx pgx.Tx, amendedBy []uuid.UUID, place int64) error {
	if len(amendedBy) == 0 {
		return nil
	}
	amended, err := queryTimes(ctx, tx, amendedTimes+` AND amended_by = ANY ($1)`, amendedBy)
	if err != nil || len(amended) == 0 {
		return err
	}
	times := make([]time.Time, len(amended))
	for i, t := range amended {
		times[i] = time.UnixMicro(t)
	}
	segments, err := readSegments(ctx, tx, `WHERE EXISTS (SELECT FROM unnest($1::timestamptz[]) t WHERE t BETWEEN earliest AND latest)`, times)
	if err != nil {
		return err
	}
	for _, s := range segments {
		if err := s.remove(ctx, tx, amended); err != nil {
			return err
		}
	}
	return w.add(ctx, tx, `event_time = ANY ($1) AND `+follow.PlaceOfEvent+` <= $2`, times, place)
}

// Behind selects the amendments whose removed values may still have keys in the index.
const Behind = `SELECT amended_by FROM audit.amendments JOIN audit.event_ids USING (event_id)
	WHERE NOT reindexed AND fields <> '{}' AND EXISTS (SELECT FROM audit.word_segments WHERE event_time BETWEEN earliest AND latest)`
