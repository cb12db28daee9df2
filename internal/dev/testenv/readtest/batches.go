package readtest

import (
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/sink/postgres"
)

// BeginBatch writes events as one batch, as ingestion does, and leaves the commit to the caller.
// Their offsets follow the order in which they are given. They are not in the ledger.
func (db *DB) BeginBatch(t testing.TB, events ...*event.Event) pgx.Tx {
	t.Helper()
	ctx := t.Context()
	conn, err := pgx.Connect(ctx, db.Settings.Database.URL)
	Must(t, err)
	t.Cleanup(func() { _ = conn.Close(ctx) }) // the connection is closed even though ctx has ended
	db.ensurePartitions(t, events)
	tx, err := conn.Begin(ctx)
	Must(t, err)
	Must(t, writeBatch(t, tx, events))
	return tx
}

// InsertBatch stores events as one batch, which is what the feed and the followers read.
func (db *DB) InsertBatch(t testing.TB, events ...*event.Event) {
	t.Helper()
	db.ensurePartitions(t, events)
	Must(t, db.Update(t.Context(), "insert a test's batch", func(tx pgx.Tx) error { return writeBatch(t, tx, events) }))
}

func (db *DB) ensurePartitions(t testing.TB, events []*event.Event) {
	t.Helper()
	months := map[string]bool{}
	for _, e := range events {
		if month := e.EventTime.UTC().Format("2006-01"); !months[month] {
			months[month] = true
			db.Exec(t, `SELECT audit.ensure_partition($1)`, e.EventTime)
		}
	}
}

func writeBatch(t testing.TB, tx pgx.Tx, events []*event.Event) error {
	var id int64
	if err := tx.QueryRow(t.Context(), `INSERT INTO audit.batches (events, duplicates, dead_letters, entries) VALUES ($1, 0, 0, '') RETURNING batch_id`,
		len(events)).Scan(&id); err != nil {
		return err
	}
	for i, e := range events {
		e.BatchID, e.KafkaOffset = id, id<<20+int64(i)
	}
	if err := postgres.CopyEvents(t.Context(), tx, "audit.events", events); err != nil {
		return err
	}
	_, err := tx.Exec(t.Context(), `INSERT INTO audit.event_ids (event_id, event_time, fingerprint) SELECT event_id, event_time, '' FROM audit.events WHERE batch_id = $1`, id)
	return err
}
