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

// acts are the statements that explain why the log is not as its batches left
// it. They come later in the ledger than what they explain, so they are read
// first, and the walk then confirms each.
type changes struct {
	drops   []*ledger.Drop
	resumes []*ledger.Resume
	amends  map[uuid.UUID]ledger.Amendments
	// unconfirmed holds the hashes of those that the walk has not yet met.
	unconfirmed map[tlog.Hash]bool
}

func (r *verification) readChanges(ctx context.Context, tx pgx.Tx) error {
	r.changes.amends, r.changes.unconfirmed = map[uuid.UUID]ledger.Amendments{}, map[tlog.Hash]bool{}
	rows, _ := tx.Query(ctx, `SELECT coalesce(statement, '') FROM (
		SELECT 0 AS queued, seq, statement FROM audit.ledger WHERE batch_id IS NULL
		UNION ALL SELECT 1, id, statement FROM audit.ledger_queue WHERE batch_id IS NULL) acts ORDER BY queued, seq`)
	var text string
	_, err := pgx.ForEachRow(rows, []any{&text}, func() error {
		// The walk reports one that is malformed.
		if s, err := ledger.ParseStatement(text); err == nil {
			r.changes.add(text, s)
		}
		return nil
	})
	return err
}

func (a *changes) add(text string, s ledger.Statement) {
	a.unconfirmed[tlog.RecordHash([]byte(text))] = true
	if s.Amend != nil {
		a.amends[s.Amend.Event] = a.amends[s.Amend.Event].With(s.Amend)
	}
	if s.Drop != nil {
		a.drops = append(a.drops, s.Drop)
	}
	if s.Resume != nil {
		a.resumes = append(a.resumes, s.Resume)
	}
}

func (a *changes) expired(batchID int64, eventTime time.Time) bool {
	return slices.ContainsFunc(a.drops, func(d *ledger.Drop) bool { return d.Covers(batchID, eventTime) })
}

// abandoned reports whether a resumption gave the checkpoint up.
func (a *changes) abandoned(c *ledger.Checkpoint) bool {
	return slices.ContainsFunc(a.resumes, func(r *ledger.Resume) bool { return c.Era < r.Era })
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
