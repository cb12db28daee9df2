package seal

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"

	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// Adopt returns the queued statements that no trusted key has signed: those of an
// instance that ran without the key, or forgeries. If a reason is given, it also signs
// them, and records that as an order. reviewed must then be the Digest of the
// list that the operator read, as the queue may have changed since. If the order waits
// for a second operator, a running sealer signs them once it is approved.
func (s *Sealer) Adopt(ctx context.Context, by event.Actor, reason, reviewed string) (texts []string, err error) {
	err = s.extend(ctx, func(tx pgx.Tx, h *head) (bool, error) {
		unsigned, err := s.adoptable(ctx, tx)
		if texts = textsOf(unsigned); err != nil || reason == "" || len(unsigned) == 0 {
			return false, err
		}
		if reviewed != Digest(texts) {
			return false, errors.New("nothing was adopted: --digest must be that of the statements that wait now. List them without --reason, and read them")
		}
		order, waits, err := s.store.QueueOrder(ctx, tx, ownEvent(by, "STATEMENTS_ADOPTED", h, map[string]string{
			"reason": reason, "count": strconv.Itoa(len(texts)), "first": texts[0], "last": texts[len(texts)-1], "digest": reviewed,
		}))
		if err != nil || waits {
			return false, err
		}
		if err := s.sign(ctx, tx, unsigned); err != nil {
			return false, err
		}
		// The order is sealed at once, or deleting it from the outbox would leave the signatures
		// unaccounted for. A ledger that is halted or has not begun must get no checkpoint here.
		if err := s.checkForFork(ctx, tx, h); errors.Is(err, errHalted) || h.last == nil {
			return false, nil
		} else if err != nil {
			return false, err
		}
		return true, s.appendOwn(ctx, tx, h, ledger.Statement{Order: order})
	})
	return texts, err
}

// adoptable returns the statements that no trusted key has signed. With operator keys it leaves
// out each order that lacks its signatures, and each amendment that no signed order leads to:
// an adoption stands in for the ledger's key, and not for the operators'.
func (s *Sealer) adoptable(ctx context.Context, tx pgx.Tx) ([]queuedStatement, error) {
	unsigned, err := s.readQueue(ctx, tx, `NOT `+byTrustedKey)
	if err != nil {
		return nil, err
	}
	operators, err := s.store.Operators(ctx, tx)
	if err != nil || operators.Quorum == 0 {
		return unsigned, err
	}
	// A writer queues an order's statement before that of its amendment.
	ordered, adoptable := map[tlog.Hash]bool{}, []queuedStatement{}
	for _, q := range unsigned {
		statement, _ := ledger.ParseStatement(q.Text) // one that is malformed is never sealed
		if statement.Order != nil {
			summary := signedOrder(operators, statement)
			if summary == nil {
				continue
			}
			if summary.Amend != nil {
				ordered[*summary.Amend] = true
			}
		}
		if statement.Amend == nil || ordered[statement.Amend.Hash()] {
			adoptable = append(adoptable, q)
		}
	}
	return adoptable, nil
}

// signedOrder returns the summary of an order for this ledger that has the signatures it needs, or nil.
func signedOrder(operators ledger.Operators, statement ledger.Statement) *ledger.Summary {
	if statement.Order == nil {
		return nil
	}
	summary, err := statement.Order.Open()
	if err == nil {
		_, err = operators.Check(summary, statement.Order.Summary, statement.Order.Signatures)
	}
	if err != nil || summary.Ledger != statement.Ledger {
		return nil
	}
	return summary
}

// finishAdoptions signs what the adoptions among the statements being sealed have ordered. Without
// operator keys it does nothing, as anyone who can write to the outbox could then give such an order.
func (s *Sealer) finishAdoptions(ctx context.Context, tx pgx.Tx, sealing []queuedStatement) error {
	for _, q := range sealing {
		if s.operators.Quorum == 0 || q.BatchID != nil {
			continue
		}
		statement, _ := ledger.ParseStatement(q.Text) // dequeueTrusted has read it
		summary := signedOrder(s.operators, statement)
		if summary == nil || summary.Action != event.AdoptedAction {
			continue
		}
		unsigned, err := s.adoptable(ctx, tx)
		if err != nil {
			return err
		}
		count, _ := strconv.ParseUint(summary.Terms["count"], 10, 31) // the digest decides
		if unsigned = unsigned[:min(int(count), len(unsigned))]; Digest(textsOf(unsigned)) != summary.Terms["digest"] {
			s.log.Warn("an adoption has no effect, as the statements that it names no longer wait: run `auditsink ledger adopt` to see those that do", "order", summary.Event)
			continue
		}
		if err := s.sign(ctx, tx, unsigned); err != nil {
			return err
		}
	}
	return nil
}

func textsOf(statements []queuedStatement) (texts []string) {
	for _, q := range statements {
		texts = append(texts, q.Text)
	}
	return texts
}

// Digest identifies a list of statements.
func Digest(texts []string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", texts))
	return hex.EncodeToString(sum[:])
}
