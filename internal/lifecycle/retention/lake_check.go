package retention

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/lifecycle/lake"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// lakeView is the lake's table at one version, which has taken in the first size statements of the
// ledger that retention has read.
type lakeView struct {
	table *iceberg.Table
	size  int64
}

func lakeUnreadable(err error) string { return fmt.Sprintf("the lake cannot be read: %v", err) }

// viewLake reads the lake's current version. If that cannot be used, it returns why instead.
func (r *Runner) viewLake(ctx context.Context) (_ *lakeView, unusable string, _ error) {
	reading, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	table, err := r.lake.Read(reading, r.ledger.id)
	if errors.Is(err, iceberg.ErrNoTable) {
		return nil, lakeLacksEvents, nil
	}
	var at lake.Position
	if err == nil {
		at, err = lake.PositionOf(table)
	}
	if err != nil {
		return nil, lakeUnreadable(err), ctx.Err()
	}
	if at.Size > r.ledger.tree.Size() {
		if err := r.ledger.refresh(ctx, r.db); err != nil {
			return nil, "", err
		}
	}
	size := r.ledger.tree.Size()
	follows := at.Size == 0
	if at.Size > 0 && at.Size <= size {
		if err := r.db.View(ctx, "find the lake's place in the ledger", func(tx pgx.Tx) error {
			proof, err := tlog.ProveTree(size, at.Size, postgres.LedgerHashes(ctx, tx))
			follows = err == nil && tlog.CheckTree(proof, size, r.ledger.tree.Root(), at.Size, at.Root) == nil
			return err
		}); err != nil {
			return nil, "", err
		}
	}
	if !follows {
		return nil, "the lake has followed statements that the ledger no longer has, as after a restore: it must be synced first", nil
	}
	return &lakeView{table, at.Size}, "", nil
}

// tallies stand for sets of entries, batch by batch. The lake is not in the ledger's order, and a
// month's entries need not fit in memory. The hashes have a secret key, so nobody can make up
// another set with the same tally.
type tallies struct {
	key [32]byte
	// byBatch goes by the index of the batch's statement.
	byBatch map[int64]tally
}

type tally struct {
	events int64
	sum    [sha256.Size]byte
}

func newTallies() *tallies {
	t := &tallies{byBatch: map[int64]tally{}}
	_, _ = rand.Read(t.key[:]) // never fails
	return t
}

func (t *tallies) add(index int64, entry ledger.Entry) {
	var keyed [len(t.key) + len(entry)]byte
	copy(keyed[copy(keyed[:], t.key[:]):], entry[:])
	sum := t.byBatch[index]
	// The bytes are added, since under XOR a row that is there twice would cancel itself.
	for i, b := range sha256.Sum256(keyed[:]) {
		sum.sum[i] += b
	}
	sum.events++
	t.byBatch[index] = sum
}

func lakeTampered(format string, args ...any) error {
	return fmt.Errorf(format+", so the month stays: run `auditsink verify --lake`", args...)
}

// tallyLake reads the month's rows of the wanted batches from the lake's files, and calls fn with
// each. It sets the month's Kept if a file cannot be read, or if the lake is behind on one of them.
func (c *monthCheck) tallyLake(ctx context.Context, view *lakeView, wanted func(index int64) bool, fn func(*event.Event) error) (*tallies, error) {
	found := &tallies{key: c.tallies.key, byBatch: map[int64]tally{}}
	var stopped error
	err := lake.EachInMonth(ctx, view.table, c.month.From, func(row rows.Row) error {
		e := row.Event
		switch last, amended := c.lastAmended[e.ID]; {
		case !wanted(row.LedgerIndex):
			return nil
		case amended && last >= view.size:
			c.month.Kept, stopped = lakeLacksAmendments, errKept
		case !ledger.HasValidSalts(e) || !c.amendments[e.ID].Authorise(e):
			stopped = lakeTampered("the lake's row of event %s is not as the ledger has it", e.ID)
		default:
			found.add(row.LedgerIndex, ledger.EntryOf(e))
			stopped = fn(e)
		}
		return stopped
	})
	switch {
	case errors.Is(stopped, errKept):
		return nil, nil
	case stopped == nil && err != nil:
		c.month.Kept = lakeUnreadable(err)
		return nil, ctx.Err()
	}
	return found, stopped
}

// compareTallies fails unless the lake has just the expected events of each of the batches.
func (c *monthCheck) compareTallies(found *tallies, indexes []int64) error {
	for _, index := range indexes {
		switch got, want := found.byBatch[index], c.tallies.byBatch[index]; {
		case got.events != want.events:
			return lakeTampered("the lake has %d rows of the batch in statement %d, and should have %d", got.events, index, want.events)
		case got != want:
			return lakeTampered("a row of the batch in statement %d was changed in the lake", index)
		}
	}
	return nil
}
