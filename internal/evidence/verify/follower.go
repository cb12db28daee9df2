package verify

import (
	"context"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Follower is a copy of the events that follows the ledger, such as the lake. Ledger tells it what it
// should hold. That counts only if Ledger has added no finding to the report.
type Follower struct {
	// Size is how many statements the copy says it has taken in.
	Size int64
	// Orders has been given the copy's own events. Ledger finishes it.
	Orders *Orders
	// Unsigned takes the database's word for the ledger. No key is needed then, and no order is checked.
	Unsigned bool
	// Change is called with each sealed statement that is not about a batch.
	Change func(index int64, text string)
	// Batch is called with each batch among the first Size statements, from one other goroutine.
	Batch func(index, batchID int64, entries ledger.Entries)

	// Ledger sets the rest. Root is the tree's at Size, and is zero if the ledger is shorter.
	LedgerID uuid.UUID
	Root     tlog.Hash
	// Sealed is the ledger's size, and Later counts the sealed events beyond Size.
	Sealed, Later int64
	Standby       bool
}

// Ledger verifies the ledger and its batches' entries as Database does, and reads no event.
func Ledger(ctx context.Context, store *postgres.Store, options Options, report *Report, f *Follower) error {
	r := &verification{Options: options, report: report, orders: f.Orders, follower: f, chunks: make(chan []statedBatch)}
	if f.Size == 0 {
		f.Root = new(ledger.Tree).Root()
	}
	return r.conclude(store.View(ctx, "verify the ledger", func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, sessionSettings); err != nil {
			return err
		}
		snapshot, err := r.exportSnapshot(ctx, tx)
		if err != nil {
			return err
		}
		if err := r.readChanges(ctx, tx); err != nil {
			return err
		}
		if err := monitor.Together(ctx, func(ctx context.Context) error {
			defer close(r.chunks)
			if err := r.walk(ctx, tx); err != nil {
				return err
			}
			return r.findDuplicateStatements(ctx, tx)
		}, func(ctx context.Context) error {
			return inSnapshot(ctx, store, snapshot, "read the batches", func(tx pgx.Tx) error { return r.feedFollower(ctx, tx) })
		}); err != nil {
			return err
		}
		f.LedgerID, f.Sealed, f.Standby = r.ledgerID, r.sealedSize, r.standby
		if f.Unsigned {
			return nil
		}
		if r.orders.Finish(WholeLedger); r.ExtraCheck == nil || r.beforeKeys {
			return nil
		}
		return r.ExtraCheck(ctx, tx, report)
	}))
}

func (r *verification) feedFollower(ctx context.Context, tx pgx.Tx) error {
	f := r.follower
	for chunk := range r.chunks {
		chunk = slices.DeleteFunc(chunk, func(c statedBatch) bool {
			if c.sealed && c.index >= f.Size {
				f.Later += c.Events
			}
			return !c.sealed || c.index >= f.Size
		})
		if err := r.eachBatch(ctx, tx, chunk, func(c *statedBatch, entries ledger.Entries) { f.Batch(c.index, c.ID, entries) }); err != nil {
			return err
		}
	}
	return nil
}
