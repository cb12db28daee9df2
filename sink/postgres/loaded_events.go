package postgres

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// The functions in this file write audit.loaded_events, the table that
// `archive load` fills. Each runs in the caller's transaction.

// LockLoadedEvents waits for the table's other writers, and keeps them out until
// the transaction ends. Readers are not blocked. A redaction writes the table
// too, so it has either committed when this returns, or will see the caller's rows.
func LockLoadedEvents(ctx context.Context, tx pgx.Tx) error {
	_, err := tx.Exec(ctx, `SET LOCAL lock_timeout = 0; LOCK TABLE audit.loaded_events IN SHARE ROW EXCLUSIVE MODE`)
	return err
}

// ReplaceLoadedEvents writes the events, replacing any rows with the same ids.
// The caller must have called LockLoadedEvents.
func ReplaceLoadedEvents(ctx context.Context, tx pgx.Tx, events []*event.Event) error {
	ids := make([][16]byte, len(events))
	for i, e := range events {
		ids[i] = e.ID
	}
	if _, err := tx.Exec(ctx, `DELETE FROM audit.loaded_events WHERE event_id = ANY ($1)`, ids); err != nil {
		return err
	}
	return CopyEvents(ctx, tx, "audit.loaded_events", events)
}

// TruncateLoadedEvents empties the table.
func TruncateLoadedEvents(ctx context.Context, tx pgx.Tx) error {
	_, err := tx.Exec(ctx, `TRUNCATE audit.loaded_events`)
	return err
}

// amendLoaded changes the copy that `archive load` may have made of an event.
func amendLoaded(ctx context.Context, tx pgx.Tx, order *event.Order) error {
	rows, _ := tx.Query(ctx, `DELETE FROM audit.loaded_events WHERE event_id = $1 RETURNING `+EventColumns, order.Event)
	loaded, err := pgx.CollectRows(rows, ScanEvent)
	if _, malformed := errors.AsType[*MalformedError](err); malformed {
		return nil // the damaged copy has been deleted, and `archive load` can make a new one
	} else if err != nil {
		return err
	}
	for _, e := range loaded {
		ledger.Apply(order, e)
	}
	return CopyEvents(ctx, tx, "audit.loaded_events", loaded)
}
