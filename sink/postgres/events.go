package postgres

import (
	"bytes"
	"context"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// afterID are the columns of an event but the first, which is text in Avro and a uuid here.
var afterID = column.All[1:]

// EventColumns lists the columns in the order that CopyEvents writes and
// ScanEvent reads: those of AuditEventV1, and three that only the ledger needs.
var EventColumns = func() string {
	names := make([]string, len(column.All))
	for i, c := range column.All {
		names[i] = c.SQL
	}
	return strings.Join(names, ", ") + ", batch_id, salt, erasures"
}()

// CopyEvents writes events as they are into audit.events, or a table like it.
func CopyEvents(ctx context.Context, tx pgx.Tx, table string, events []*event.Event) error {
	return copyEach(ctx, tx, table, EventColumns, events, func(rows *copyRows, e *event.Event) {
		rows.bytes(e.ID[:])
		for i := range afterID {
			rows.column(&afterID[i], &e.AuditEventV1)
		}
		rows.bigint(e.BatchID).bytes(e.Salt).erasures(e.Erasures)
	})
}

// MalformedError is a row of audit.events that auditsink cannot have written.
type MalformedError struct{ EventID uuid.UUID }

func (m *MalformedError) Error() string {
	return "event " + m.EventID.String() + " has a value that auditsink does not write: run `auditsink verify`"
}

// ScanEvent reads a row of EventColumns. After a *MalformedError the next row
// can still be read.
func ScanEvent(row pgx.CollectableRow) (*event.Event, error) {
	r := rawRow{values: row.RawValues()}
	e := new(event.Event)
	e.ID = uuid.UUID(r.fixed(16))
	for i := range afterID {
		r.column(&afterID[i], &e.AuditEventV1)
	}
	e.BatchID, e.Salt, e.Erasures = r.bigint(), bytes.Clone(r.bytes()), r.erasures()
	e.EventID = e.ID.String()
	if r.malformed || !ledger.HasValidSalts(e) {
		return e, &MalformedError{e.ID}
	}
	return e, nil
}
