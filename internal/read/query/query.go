// Package query reads stored events: a page, a stream, counts over time, or one event with
// its history. The API and the command line share it.
package query

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Reader reads the events of a store.
type Reader struct {
	Store *postgres.Store
	// Timeout bounds each statement.
	Timeout time.Duration
	// Keys decrypt fields. Without them, ciphertext is shown as it is stored.
	Keys protect.Keys
	// LedgerKeys check the checkpoint that a proof's status rests on. There may be none.
	LedgerKeys ledger.Keys
	// Scope has the only events that exist for this reader. If it is nil, all do.
	Scope *filter.Selection
}

// Event is an event as it is shown.
type Event struct {
	*schemas.AuditEventV1
	Sentence string `json:"sentence"`
	// Decrypted has the paths of the fields that are stored encrypted, and shown in the clear.
	Decrypted []string `json:"decrypted,omitempty"`
}

// view runs fn in a read-only snapshot, under the reader's statement time-out.
func (r Reader) view(ctx context.Context, operation string, fn func(pgx.Tx) error) error {
	return r.Store.View(ctx, operation, func(tx pgx.Tx) error {
		// Compiling a plan over many partitions takes longer than running it, and
		// parallel workers would take the cores that ingestion needs. The default cost of a random read
		// is that of a spinning disk, and would have a partition scanned for a value that has no statistics.
		if _, err := tx.Exec(ctx, `SET LOCAL jit = off; SET LOCAL max_parallel_workers_per_gather = 0; SET LOCAL random_page_cost = 1.1;
			SET LOCAL statement_timeout = `+strconv.FormatInt(r.Timeout.Milliseconds(), 10)); err != nil {
			return err
		}
		return fn(tx)
	})
}

// scanEvent accepts a malformed row, which auditsink cannot have written. Otherwise one
// tampered row would make every page that holds it fail. The row's proof status is
// "mismatch".
func scanEvent(row pgx.CollectableRow) (*event.Event, error) {
	e, err := postgres.ScanEvent(row)
	if _, malformed := errors.AsType[*postgres.MalformedError](err); malformed {
		err = nil
	}
	return e, err
}

func (r Reader) present(e *event.Event, t templates) Event {
	decrypted := r.decrypt(e)
	return Event{&e.AuditEventV1, t.render(&e.AuditEventV1), decrypted}
}

// decrypt decrypts the event's fields in place, and returns the paths of those that it
// decrypted.
func (r Reader) decrypt(e *event.Event) (paths []string) {
	if len(r.Keys) == 0 {
		return nil
	}
	ciphertexts := map[string]string{}
	for f := range e.Fields {
		if protect.Encrypted(f.Value) {
			ciphertexts[f.Path()] = f.Value
		}
	}
	_ = r.Keys.Decrypt(e) // a field whose key is missing stays ciphertext
	for f := range e.Fields {
		if stored, found := ciphertexts[f.Path()]; found && f.Value != stored {
			paths = append(paths, f.Path())
		}
	}
	return paths
}
