package lake

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// step builds the commit that takes a plan in.
type step struct {
	*syncer
	*plan
	change *iceberg.Change
	// next is the position that is committed with it.
	next Position
	// pending has the amended events that the step has not come across yet.
	pending map[uuid.UUID]bool
}

// stuckError says that the events of the statement at an index cannot be had. Trying again does not help.
type stuckError struct {
	index int64
	err   error
}

func (e *stuckError) Error() string {
	return fmt.Sprintf("the lake cannot go past statement %d: %v", e.index, e.err)
}

func (e *stuckError) Unwrap() error { return e.err }

// advance makes one commit, if the ledger has more than the table.
func (s *syncer) advance(ctx context.Context) error {
	for before := int64(math.MaxInt64); ; {
		err := s.advanceBefore(ctx, before)
		stuck, found := errors.AsType[*stuckError](err)
		if !found || stuck.index <= s.at.Size {
			return err
		}
		// What comes before that statement is still taken in. The next step fails at once, and says why.
		before = stuck.index
	}
}

func (s *syncer) advanceBefore(ctx context.Context, before int64) error {
	var p *plan
	var kept *Position
	if err := s.db.View(ctx, "read the ledger for the lake", func(tx pgx.Tx) error {
		c, err := s.checkpoint(ctx, tx)
		if err != nil {
			return err
		}
		continues, err := isPrefix(ctx, tx, s.at, c)
		if continues {
			p, err = s.readPlan(ctx, tx, c, s.at.Size, before)
		} else if err == nil {
			kept, err = keptAfterRestore(ctx, tx, s.at, c)
		}
		return err
	}); err != nil {
		return err
	}
	if p == nil && kept == nil {
		return errDiverged(s.at)
	} else if p == nil {
		return s.rollBack(ctx, *kept)
	} else if p.end.N == s.at.Size {
		return nil
	}

	t := &step{syncer: s, plan: p, change: s.table.Begin(), next: s.at, pending: maps.Clone(p.amended)}
	defer t.change.Abort(ctx)
	t.next.Size, t.next.Root = p.end.N, p.end.Hash
	t.next.Eras, t.next.Amended = slices.Concat(s.at.Eras, p.eras), maps.Clone(s.at.Amended)
	if p.erases {
		// This holds even if no row changes: a process that was killed may have left a file with the value.
		t.next.ErasedIn, t.next.Erasure = s.table.Version+1, rand.Text()
	}
	return t.run(ctx)
}

func (t *step) run(ctx context.Context) error {
	var sorter rows.Sorter
	defer sorter.Close()
	if err := t.readEvents(ctx, &sorter); err != nil {
		return err
	}
	added, unarchived := sorter.Len(), t.next.Unarchived-t.at.Unarchived
	t.show("Writing events", added)
	if err := t.writeSorted(ctx, t.change, &sorter); err != nil {
		return err
	}
	rewritten, err := t.reviseFiles(ctx)
	if err != nil {
		return err
	}
	// A crash before the commit leaves files that no version uses. A later sweep deletes them.
	if err := t.commit(ctx, t.change, t.next); err != nil {
		return err
	}
	t.result.Added, t.result.Rewritten = t.result.Added+added, t.result.Rewritten+rewritten
	if unarchived > 0 {
		t.log.Warn("the lake lacks events that retention had dropped unarchived", "events", unarchived)
	}
	return nil
}

// latest returns the newest checkpoint, under which a step reads the amendments of an event. Postgres
// has an event as it is now, which may be after the step's last statement.
func (t *step) latest(ctx context.Context, tx pgx.Tx) (*ledger.Checkpoint, error) {
	c, err := t.syncer.checkpoint(ctx, tx)
	if err != nil {
		return nil, err
	}
	if continues, err := isPrefix(ctx, tx, t.next, c); err != nil || continues {
		return c, err
	}
	return nil, errors.New("the ledger went back while the lake was reading it")
}
