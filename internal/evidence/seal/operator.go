package seal

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// queueOwnEvent records an operator's action on the ledger as an audit event.
func (s *Sealer) queueOwnEvent(ctx context.Context, tx pgx.Tx, by event.Actor, action string, h *head, detail map[string]string) (id string, err error) {
	e := event.Own(by, action, "LEDGER", h.ledgerID.String(), detail)
	e.Severity = "critical"
	return e.EventID, s.store.QueueOwn(ctx, tx, e)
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
		if resume.Event, err = s.queueOwnEvent(ctx, tx, by, "LEDGER_RESUMED", h, map[string]string{
			"reason":              reason,
			"era":                 strconv.Itoa(resume.Era),
			"keptStatements":      strconv.FormatInt(resume.Kept, 10),
			"abandonedCheckpoint": resume.Abandoned,
		}); err != nil {
			return false, err
		}
		var q queuedStatement
		if q.Text, err = (ledger.Statement{Resume: resume}).Text(h.ledgerID); err != nil {
			return false, err
		}
		if q.Signature, err = s.signer.SignStatement(q.Text); err != nil {
			return false, err
		}
		return true, appendStatements(ctx, tx, h.tree, []queuedStatement{q})
	})
	return resume, err
}

// Adopt returns the queued statements that no trusted key has signed: those of an
// instance that ran without the key, or forgeries. If a reason is given, it also signs
// them, and records that as an audit event. reviewed must then be the Digest of the
// list that the operator read, as the queue may have changed since.
func (s *Sealer) Adopt(ctx context.Context, by event.Actor, reason, reviewed string) (texts []string, err error) {
	err = s.extend(ctx, func(tx pgx.Tx, h *head) (bool, error) {
		unsigned, err := s.readQueue(ctx, tx, `NOT `+byTrustedKey)
		for _, q := range unsigned {
			texts = append(texts, q.Text)
		}
		if err != nil || reason == "" || len(unsigned) == 0 {
			return false, err
		}
		if reviewed != Digest(texts) {
			return false, errors.New("nothing was adopted: --digest must be that of the statements that wait now. List them without --reason, and read them")
		}
		if _, err := s.queueOwnEvent(ctx, tx, by, "STATEMENTS_ADOPTED", h, map[string]string{
			"reason": reason, "count": strconv.Itoa(len(texts)), "first": texts[0], "last": texts[len(texts)-1], "digest": reviewed,
		}); err != nil {
			return false, err
		}
		return false, s.sign(ctx, tx, unsigned)
	})
	return texts, err
}

// Digest identifies a list of statements.
func Digest(texts []string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", texts))
	return hex.EncodeToString(sum[:])
}
