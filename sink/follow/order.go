// Package follow reads the order in which batches were stored, and runs the jobs that go through it.
//
// Each batch with events gets a place as it commits: migration 21 says how. The order is total and
// final. Whoever sees a place sees every lower one, so a reader who remembers one number misses
// nothing, however slow a transaction or late an event is. Places start above 0, and may have gaps.
package follow

import (
	"context"
	"math"
	"time"

	"github.com/jackc/pgx/v5"
)

// Batch is a batch that stored events.
type Batch struct {
	Place int64
	// ID is the batch_id of its events. Ids are not in the order of places.
	ID int64
	// Events is how many it stored. Retention may have dropped some since.
	Events int
	// StoredAt is when its transaction began. It tells the batch from one that takes the same place
	// after a restore, so whoever keeps a place outside the database must keep this too.
	StoredAt time.Time
}

// WithinBatch is the ORDER BY of a batch's events. It keeps the order of each Kafka partition.
const WithinBatch = `kafka_partition, kafka_offset, event_id`

// PlaceOfEvent is the place of the batch of a row of audit.events.
const PlaceOfEvent = `coalesce((SELECT place FROM audit.batch_order o WHERE o.batch_id = events.batch_id), batch_id)`

// maxBatches is the most that After returns.
const maxBatches = 1000

const (
	// placed selects the batches that have a row in the order.
	placed = `SELECT place, batch_id, events, stored_at FROM audit.batch_order JOIN audit.batches USING (batch_id)`
	// earlier selects those from before the order was kept. The subquery is a probe for each batch,
	// where the planner might answer NOT EXISTS by reading the whole order.
	earlier = `SELECT batch_id AS place, batch_id, events, stored_at FROM audit.batches b
		WHERE batch_id <= ` + lastEarlier + ` AND events > 0 AND (SELECT place FROM audit.batch_order o WHERE o.batch_id = b.batch_id) IS NULL`
	lastEarlier = `(SELECT coalesce(min(place) - 1, 9223372036854775807) FROM audit.batch_order)`
)

// between returns up to limit batches with places in a closed range, in a direction of ORDER BY.
func between(ctx context.Context, tx pgx.Tx, first, last int64, direction string, limit int) ([]Batch, error) {
	order := ` ORDER BY place ` + direction + ` LIMIT $3`
	rows, _ := tx.Query(ctx, `(`+earlier+` AND batch_id BETWEEN $1 AND $2`+order+`)
		UNION ALL (`+placed+` WHERE place BETWEEN $1 AND $2`+order+`)`+order, first, last, limit)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[Batch])
}

// After returns the next batches after a place, in order: as few as hold so many events, and at
// most 1,000. more says whether others follow them.
func After(ctx context.Context, tx pgx.Tx, place int64, events int) (batches []Batch, more bool, err error) {
	if batches, err = between(ctx, tx, place+1, math.MaxInt64, "ASC", min(events, maxBatches)+1); err != nil {
		return nil, false, err
	}
	for i, b := range batches {
		if events <= 0 || i == maxBatches {
			return batches[:i], true, nil
		}
		events -= b.Events
	}
	return batches, false, nil
}

// UpTo returns the last batch at or before a place, or the zero Batch if there is none.
func UpTo(ctx context.Context, tx pgx.Tx, place int64) (Batch, error) {
	batches, err := between(ctx, tx, 1, place, "DESC", 1)
	if len(batches) == 0 {
		return Batch{}, err
	}
	return batches[0], err
}

// Last returns the newest batch, or the zero Batch if there is none.
func Last(ctx context.Context, tx pgx.Tx) (Batch, error) { return UpTo(ctx, tx, math.MaxInt64) }

// IDs returns the batches' ids, for `batch_id = ANY ($1)`.
func IDs(batches []Batch) []int64 {
	ids := make([]int64, len(batches))
	for i, b := range batches {
		ids[i] = b.ID
	}
	return ids
}

// Misplaced returns the ids of up to limit batches that the order lacks, or has more than once.
func Misplaced(ctx context.Context, tx pgx.Tx, limit int) ([]int64, error) {
	rows, _ := tx.Query(ctx, `SELECT batch_id FROM audit.batches
		LEFT JOIN (SELECT batch_id, count(place) AS places FROM audit.batch_order GROUP BY batch_id) o USING (batch_id)
		WHERE events > 0 AND coalesce(places, (batch_id <= `+lastEarlier+`)::int) <> 1 ORDER BY batch_id LIMIT $1`, limit)
	return pgx.CollectRows(rows, pgx.RowTo[int64])
}
