package seal

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/schemas"
)

// ownEvent records an operator's action on the ledger.
func ownEvent(by event.Actor, action string, h *head, detail map[string]string) *schemas.AuditEventV1 {
	e := event.Own(by, action, "LEDGER", h.ledgerID.String(), detail)
	e.Severity = "critical"
	return e
}

// appendOwn signs a statement of the sealer's own, and appends it without the queue.
func (s *Sealer) appendOwn(ctx context.Context, tx pgx.Tx, h *head, statement ledger.Statement) (err error) {
	var q queuedStatement
	if q.Text, err = statement.Text(h.ledgerID); err != nil {
		return err
	}
	if q.Signature, err = s.signer.SignStatement(q.Text); err != nil {
		return err
	}
	return appendStatements(ctx, tx, h.tree, []queuedStatement{q})
}

// Resume begins a new era on a database that has lost published statements.
// The break is a statement of the ledger, which every later verification
// reports, and an audit event. It returns nil if there is nothing to resume.
func (s *Sealer) Resume(ctx context.Context, by event.Actor, reason string) (resume *ledger.Resume, err error) {
	if strings.TrimSpace(reason) == "" {
		return nil, errors.New("--reason must say why the database lost what was published")
	}
	err = s.extend(ctx, func(tx pgx.Tx, h *head) (bool, error) {
		err := s.checkForFork(ctx, tx, h)
		fork, forked := errors.AsType[*forkError](err)
		if !forked {
			return false, err
		}
		h.era = fork.published.Era + 1
		resume = &ledger.Resume{Era: h.era, Time: event.Now(), Kept: h.tree.Size(), Abandoned: fork.published.Note}
		record := ownEvent(by, "LEDGER_RESUMED", h, map[string]string{
			"reason":              reason,
			"era":                 strconv.Itoa(resume.Era),
			"keptStatements":      strconv.FormatInt(resume.Kept, 10),
			"abandonedCheckpoint": resume.Abandoned,
		})
		if err := s.store.QueueOwn(ctx, tx, record); err != nil {
			return false, err
		}
		resume.Event = record.EventID
		return true, s.appendOwn(ctx, tx, h, ledger.Statement{Resume: resume})
	})
	return resume, err
}
