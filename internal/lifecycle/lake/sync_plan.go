package lake

import (
	"context"
	"errors"
	"fmt"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// plan is the statements that one step takes in. All of it is proved to be in checkpoint's tree.
type plan struct {
	checkpoint *ledger.Checkpoint
	// end is the ledger's tree after the last of them.
	end     tlog.Tree
	batches []sealedBatch
	events  int64
	// amends has the amend statements by index, and amended their events.
	amends  map[int64]*ledger.Amend
	amended map[uuid.UUID]bool
	eras    []Era
	// expiries are the lakeDrop statements.
	expiries []*ledger.LakeDrop
	// erases is set if a statement removes something from the lake.
	erases bool
	// removals are the drop and lakeDrop statements from the step's start up to the checkpoint, and
	// forgottenAt is the index of the last order in that range that gave a lake up.
	removals    []sealedStatement
	forgottenAt int64
}

type sealedBatch struct {
	*ledger.Batch
	index int64
}

type sealedStatement struct {
	ledger.Statement
	index int64
}

var errNotAsSigned = errors.New("the ledger in the database is not the one that was signed: run `auditsink verify`")

// isPrefix reports whether the checkpoint's tree starts with that of a position.
func isPrefix(ctx context.Context, tx pgx.Tx, at Position, c *ledger.Checkpoint) (bool, error) {
	if at.Size > c.Size {
		return false, nil
	}
	tree, _, err := postgres.ProveConsistency(ctx, tx, at.Size, c.Tree())
	return err == nil && tree.Hash == at.Root, err
}

// readPlan reads the statements from one index on, and stops before another or at a limit.
func (s *syncer) readPlan(ctx context.Context, tx pgx.Tx, c *ledger.Checkpoint, from, before int64) (*plan, error) {
	tree, err := ledger.LoadTree(from, postgres.LedgerHashes(ctx, tx))
	if err != nil {
		return nil, err
	}
	p := &plan{checkpoint: c, amends: map[int64]*ledger.Amend{}, amended: map[uuid.UUID]bool{}}
	before = min(before, c.Size, from+s.limits.stepStatements)
	var text string
	rows, _ := tx.Query(ctx, `SELECT statement FROM audit.ledger WHERE seq >= $1 AND seq < $2 ORDER BY seq`, from, before)
	if _, err := pgx.ForEachRow(rows, []any{&text}, func() error {
		if p.events >= s.limits.stepEvents {
			before = tree.Size()
			return nil
		}
		statement, err := ledger.ParseStatement(text)
		if err != nil {
			return fmt.Errorf("statement %d: %w", tree.Size(), err)
		}
		p.add(tree.Size(), statement)
		tree.Append(nil, tlog.RecordHash([]byte(text)))
		return nil
	}); err != nil {
		return nil, err
	}
	if p.end, _, err = postgres.ProveConsistency(ctx, tx, before, c.Tree()); err != nil {
		return nil, err
	}
	if p.end != (tlog.Tree{N: tree.Size(), Hash: tree.Root()}) {
		return nil, errNotAsSigned
	}
	p.removals, err = findStatements(ctx, tx, c, from, `"(drop|lakeDrop)":[{]|`+ledger.LakeForgotten)
	for _, removal := range p.removals {
		if removal.Order == nil {
			continue
		}
		if summary, err := removal.Order.Open(); err == nil && summary.Action == ledger.LakeForgotten {
			p.forgottenAt = removal.index
		}
	}
	return p, err
}

func (p *plan) add(index int64, s ledger.Statement) {
	switch {
	case s.Batch != nil && s.Batch.Events > 0:
		p.batches, p.events = append(p.batches, sealedBatch{s.Batch, index}), p.events+s.Batch.Events
	case s.Amend != nil:
		p.amends[index], p.amended[s.Amend.Event] = s.Amend, true
		p.erases = p.erases || len(s.Amend.Fields) > 0
	case s.LakeDrop != nil:
		p.expiries, p.erases = append(p.expiries, s.LakeDrop), true
	case s.Resume != nil:
		p.eras = append(p.eras, Era{s.Resume.Era, s.Resume.Kept})
	}
}

// findStatements returns the statements from an index on that match a pattern and are about no
// batch. Each is proved to be in the checkpoint's tree, but the database could leave one out.
func findStatements(ctx context.Context, tx pgx.Tx, c *ledger.Checkpoint, from int64, pattern string) (found []sealedStatement, err error) {
	var indexes []int64
	if err := tx.QueryRow(ctx, `SELECT ARRAY(SELECT seq FROM audit.ledger WHERE batch_id IS NULL AND seq >= $1 AND seq < $2 AND statement ~ $3 ORDER BY seq)`,
		from, c.Size, pattern).Scan(&indexes); err != nil {
		return nil, err
	}
	for _, index := range indexes {
		proven, err := postgres.ProveStatement(ctx, tx, index, c)
		if err != nil {
			return nil, err
		}
		statement, err := c.Includes(proven)
		if err != nil {
			return nil, fmt.Errorf("%w: run `auditsink verify`", err)
		}
		found = append(found, sealedStatement{statement, index})
	}
	return found, nil
}

// expired reports whether the lake's retention has removed an event, or is about to.
func (p *plan) expired(b sealedBatch, entry ledger.Entry) bool {
	for i := range p.removals {
		if d := p.removals[i].LakeDrop; d != nil && d.Covers(b.index, entry.EventTime()) {
			return true
		}
	}
	return false
}

// dropOf returns the statement by which retention removed an event from Postgres, or nil. A month
// is dropped again after a late event, and it is the first drop that took the event.
func (p *plan) dropOf(b sealedBatch, entry ledger.Entry) *sealedStatement {
	for i := range p.removals {
		if s := &p.removals[i]; s.Drop != nil && s.Drop.Covers(b.ID, entry.EventTime()) && s.Drop.Follows(s.index, b.index) {
			return s
		}
	}
	return nil
}
