package alerts

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/rules/alerting"
	"github.com/auditsink/auditsink/sink/follow"
	"github.com/auditsink/auditsink/sink/postgres"
)

// chunkBytes is about how much of events the engine is given at once.
const chunkBytes = 4 << 20

// readBatches gives fn the batches as the engine takes them, in order, and in as many calls as keep
// memory bounded. fn may use tx.
func readBatches(ctx context.Context, tx pgx.Tx, set *alerting.Set, batches []follow.Batch, fn func([]alerting.Batch) error) error {
	read, index := make([]alerting.Batch, len(batches)), make(map[int64]int, len(batches))
	for i, b := range batches {
		read[i], index[b.ID] = alerting.Batch{StoredAt: b.StoredAt, Newest: map[alerting.Partition]time.Time{}}, i
	}
	if err := preferIndexes(ctx, tx); err != nil {
		return err
	}
	// The sum hides the list from the index, which would be probed for each batch in each partition.
	ids, w := follow.IDs(batches), new(filter.Where)
	list := w.Arg(ids)
	w.And(`batch_id BETWEEN ` + w.Arg(slices.Min(ids)) + ` AND ` + w.Arg(slices.Max(ids)) + ` AND batch_id + 0 = ANY (` + list + `::bigint[])`)

	var (
		id        int64
		partition alerting.Partition
		newest    time.Time
	)
	rows, _ := tx.Query(ctx, `SELECT batch_id, kafka_topic, kafka_partition, max(event_time) FROM audit.events
		WHERE origin <> 'auditsink' AND `+w.SQL()+` GROUP BY 1, 2, 3`, w.Args...)
	if _, err := pgx.ForEachRow(rows, []any{&id, &partition.Topic, &partition.Number, &newest}, func() error {
		read[index[id]].Newest[partition] = newest
		return nil
	}); err != nil {
		return err
	}

	// OFFSET 0 keeps the rules' conditions from choosing an index, by which they would go through all of history.
	ofBatches := w.SQL()
	matching := set.AddTo(&filter.Where{Args: w.Args})
	query := `SELECT ` + postgres.EventColumns + ` FROM (SELECT * FROM audit.events WHERE ` + ofBatches + ` OFFSET 0) events
		WHERE ` + matching.SQL() + ` ORDER BY array_position(` + list + `::bigint[], batch_id), ` + follow.WithinBatch
	given, size := 0, 0
	err := postgres.EachRow(ctx, tx, query, matching.Args, scanSized, func(e sizedEvent) error {
		i := index[e.BatchID]
		if size >= chunkBytes && len(read[i].Events) == 0 {
			if err := fn(read[given:i]); err != nil {
				return err
			}
			clear(read[given:i])
			given, size = i, 0
		}
		read[i].Events, size = append(read[i].Events, e.Event), size+e.bytes
		return nil
	})
	if err != nil {
		return err
	}
	return fn(read[given:])
}

type sizedEvent struct {
	*event.Event
	bytes int
}

func scanSized(row pgx.CollectableRow) (sizedEvent, error) {
	e, err := scanEvent(row)
	return sizedEvent{e, postgres.RowBytes(row)}, err
}

// scanEvent takes a row that was edited as it is. `auditsink verify` reports it, and it must not stop the rules.
func scanEvent(row pgx.CollectableRow) (*event.Event, error) {
	e, err := postgres.ScanEvent(row)
	if _, malformed := errors.AsType[*postgres.MalformedError](err); malformed {
		return e, nil
	}
	return e, err
}
