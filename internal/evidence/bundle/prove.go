package bundle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Prove waits for the sealer and the witnesses, and then writes the bundle of the events that
// match, and of the dropped ones, which have passed Admit and are sorted ByBatch. ids are the events that
// were asked for by id, if any. It fails if one of those is left out, or if the bundle is empty; out must
// then be discarded.
func Prove(ctx context.Context, store *postgres.Store, where *filter.Where, dropped []*event.Event, ids []string, out io.Writer) (counts Counts, err error) {
	var standby bool
	if err := awaitWitnessed(ctx, store); err != nil {
		return counts, err
	}
	if err := store.View(ctx, "prove", func(tx pgx.Tx) (err error) {
		if standby, err = postgres.IsStandby(ctx, tx); err == nil {
			counts, err = (&writer{tx: tx, out: out, dropped: dropped}).run(ctx, where)
		}
		return err
	}); err != nil {
		return counts, err
	}
	if err = counts.require(ids); err != nil && standby {
		err = fmt.Errorf("%w; this server is a standby, and may be behind", err)
	}
	return counts, err
}

// require returns an error if a bundle is empty, or has fewer events than were
// asked for by id.
func (c Counts) require(ids []string) error {
	distinct := int64(len(slices.Compact(slices.Sorted(slices.Values(ids)))))
	switch {
	case c.Proven+c.Unsealed == 0:
		return errors.New("no event matches")
	case c.Proven == 0, c.Proven < distinct:
		return fmt.Errorf("only %d events can be proven, and %d are not sealed yet: check the ids, and that `auditsink run` is up with its key", c.Proven, c.Unsealed)
	}
	return nil
}

// NewestCheckpoint waits for the sealer, and then returns the newest checkpoint.
func NewestCheckpoint(ctx context.Context, store *postgres.Store) (*ledger.Checkpoint, error) {
	if err := AwaitSeal(ctx, store); err != nil {
		return nil, err
	}
	var note string
	if err := store.View(ctx, "read the checkpoint", func(tx pgx.Tx) (err error) {
		note, err = postgres.LastCheckpoint(ctx, tx)
		return err
	}); err != nil {
		return nil, err
	}
	return parseCheckpoint(note)
}

// parseCheckpoint reads a stored checkpoint without verifying its signature.
// Whoever receives it does that, with the public keys that they trust.
func parseCheckpoint(note string) (*ledger.Checkpoint, error) {
	checkpoint, _ := ledger.Keys(nil).OpenCheckpoint(note)
	if checkpoint == nil {
		return nil, ErrNoCheckpoint
	}
	return checkpoint, nil
}

// AwaitSeal waits up to five seconds for the statements that are queued now to be
// sealed. Running out of time is no error.
func AwaitSeal(ctx context.Context, store *postgres.Store) error {
	var newest *int64
	for deadline := time.Now().Add(5 * time.Second); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		err := store.View(ctx, "wait for the sealer", func(tx pgx.Tx) error {
			return tx.QueryRow(ctx, `SELECT max(id) FROM audit.ledger_queue WHERE $1::bigint IS NULL OR id <= $1`, newest).Scan(&newest)
		})
		if err != nil || newest == nil {
			return err
		}
	}
	return nil
}
