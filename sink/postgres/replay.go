package postgres

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/position"
)

// EventsByID selects the events that a subquery gives the ids of. The lateral
// join makes each a look-up in one partition, whatever the statistics say.
func EventsByID(ids string) string {
	return `SELECT e.* FROM audit.event_ids i, LATERAL (
		SELECT ` + EventColumns + ` FROM audit.events WHERE event_time = i.event_time AND event_id = i.event_id OFFSET 0
	) e WHERE i.event_id = ANY (ARRAY(` + ids + `))`
}

// StoredDispositions returns what is to be published for a log's offsets from from up
// to to, which are stored and not yet marked as published.
func (s *Store) StoredDispositions(ctx context.Context, l position.Log, from, to int64) (events []*event.Event, letters []*event.DeadLetter, err error) {
	first, end := l.At(from).RecordID, l.At(to).RecordID
	var retried []*event.Event

	batch := new(pgx.Batch)
	batch.Queue(`SELECT `+EventColumns+` FROM audit.events
		WHERE batch_id = ANY (ARRAY(SELECT unnest(pending_batches) FROM audit.positions WHERE `+isLog+`))
		AND kafka_topic = $4 AND kafka_partition = $2 AND kafka_offset >= $5 AND kafka_offset < $6 ORDER BY kafka_offset`,
		l.TopicID, l.Partition, l.Era, l.Topic, from, to).Query(collect(&events, ScanEvent))
	batch.Queue(EventsByID(`SELECT event_id FROM audit.dead_letters WHERE retry_record_id >= $1 AND retry_record_id < $2 AND state = 'landed'`),
		first, end).Query(collect(&retried, ScanEvent))
	batch.Queue(`SELECT `+letterColumns+`, `+recordColumns+` FROM audit.dead_letters WHERE record_id >= $1 AND record_id < $2 ORDER BY record_id`,
		first, end).Query(collect(&letters, scanLetter))
	if err := s.pool.SendBatch(ctx, batch).Close(); err != nil {
		return nil, nil, s.fail("read the stored dispositions of "+l.String(), err)
	}

	// A retried event has its dead letter's coordinates, but it is published
	// with the request on the internal topic.
	refused := map[int64]bool{}
	for _, letter := range letters {
		refused[letter.Offset] = true
	}
	events = slices.DeleteFunc(events, func(e *event.Event) bool { return refused[e.KafkaOffset] })
	amended, err := s.amendedBy(ctx, events)
	return slices.Concat(events, retried, amended), letters, s.fail("read the amended events of "+l.String(), err)
}

func collect[T any](into *[]T, scan pgx.RowToFunc[T]) func(pgx.Rows) error {
	return func(rows pgx.Rows) (err error) {
		*into, err = pgx.CollectRows(rows, scan)
		return err
	}
}
