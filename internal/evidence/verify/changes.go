package verify

import (
	"context"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

// changes are the drop, resume and amend statements, which explain why the log differs
// from what its batches stored. They come later in the ledger than the batches that
// they affect, so they are read first, unverified. The walk through the ledger then
// verifies each.
type changes struct {
	drops    []indexedDrop
	resumes  []*ledger.Resume
	catalogs []*ledger.Catalog
	amends   map[uuid.UUID]ledger.Amendments
	// unconfirmed holds the leaf hashes of the statements that the walk has not reached.
	unconfirmed map[tlog.Hash]bool
}

func (r *verification) readChanges(ctx context.Context, tx pgx.Tx) error {
	r.changes.amends, r.changes.unconfirmed = map[uuid.UUID]ledger.Amendments{}, map[tlog.Hash]bool{}
	rows, _ := tx.Query(ctx, `SELECT CASE WHEN queued = 0 THEN coalesce(seq, -1) ELSE (SELECT coalesce(max(seq) + 1, 0) FROM audit.ledger) END, coalesce(statement, '') FROM (
		SELECT 0 AS queued, seq, statement FROM audit.ledger WHERE batch_id IS NULL
		UNION ALL SELECT 1, id, statement FROM audit.ledger_queue WHERE batch_id IS NULL) changes ORDER BY queued, seq`)
	var index int64
	var text string
	_, err := pgx.ForEachRow(rows, []any{&index, &text}, func() error {
		// The walk reports one that is malformed.
		if s, err := ledger.ParseStatement(text); err == nil {
			r.changes.add(index, text, s)
		}
		return nil
	})
	return err
}

func (c *changes) add(index int64, text string, s ledger.Statement) {
	c.unconfirmed[tlog.RecordHash([]byte(text))] = true
	if s.Amend != nil {
		c.amends[s.Amend.Event] = c.amends[s.Amend.Event].With(s.Amend)
	}
	if s.Drop != nil {
		c.drops = append(c.drops, indexedDrop{Drop: s.Drop, index: index})
	}
	if s.Catalog != nil {
		c.catalogs = append(c.catalogs, s.Catalog)
	}
	if s.Resume != nil {
		c.resumes = append(c.resumes, s.Resume)
	}
}

// dropOf returns the drop statement that accounts for an event being gone, or nil.
func (c *changes) dropOf(batch *statedBatch, eventTime time.Time) *indexedDrop {
	for i := range c.drops {
		if d := &c.drops[i]; d.Follows(d.index, batch.index) && d.Covers(batch.ID, eventTime) {
			return d
		}
	}
	return nil
}

// abandoned reports whether the checkpoint is of an era that an operator ended with
// `ledger resume`.
func (c *changes) abandoned(checkpoint *ledger.Checkpoint) bool {
	return slices.ContainsFunc(c.resumes, func(r *ledger.Resume) bool { return checkpoint.Era < r.Era })
}

func (r *verification) reportChanges() {
	if n := len(r.changes.unconfirmed); n > 0 {
		r.report.Find(nil, "%d statements were read once, and were then not in the ledger", n)
	}
	for _, resume := range r.changes.resumes {
		abandoned, _ := r.Keys.OpenCheckpoint(resume.Abandoned)
		r.report.Notice("on %s an operator resumed the ledger as era %d, keeping %d statements and giving up %v; event %s says who and why. "+
			"What was stored between the two was lost, or stored again",
			resume.Time.Format(time.RFC3339), resume.Era, resume.Kept, abandoned, resume.Event)
	}
}
