package postgres

import (
	"context"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/schemas"
)

// QueueOwn signs and queues one of auditsink's own events in the transaction of the act
// that it records, so that neither happens without the other. It fails if ingestion would refuse
// the event for its signatures, unless a second operator can still add one: see AwaitsApproval.
func (s *Store) QueueOwn(ctx context.Context, tx pgx.Tx, e *schemas.AuditEventV1) error {
	_, _, err := s.QueueOrder(ctx, tx, e)
	return err
}

// QueueOrder is QueueOwn for a caller that needs the order's statement, and to know whether the
// order waits for a second operator.
func (s *Store) QueueOrder(ctx context.Context, tx pgx.Tx, e *schemas.AuditEventV1) (order *ledger.Order, waits bool, err error) {
	request := &event.Request{Version: event.RequestVersion, Event: e}
	signing, err := s.signingFor(ctx, tx, e)
	if err != nil {
		return nil, false, err
	}
	if order, err = signing.sign(request); err != nil {
		return nil, false, err
	}
	if signing.waits {
		s.unapproved.Add(1)
	}
	_, err = tx.Exec(ctx, `INSERT INTO audit.outbox (request, put_off) VALUES ($1, CASE WHEN $2 THEN `+awaitsApproval+` END)`, request, signing.waits)
	return order, signing.waits, err
}

// QueueChanges is QueueOwn for one operator's requests that have a Redaction, whose token is still
// to be made. It takes the redactor's rights, and none on the outbox.
func (s *Store) QueueChanges(ctx context.Context, tx pgx.Tx, requests []*event.Request) error {
	if len(requests) == 0 {
		return nil
	}
	signing, err := s.signingFor(ctx, tx, requests[0].Event)
	if err != nil {
		return err
	}
	var batch pgx.Batch
	for _, r := range requests {
		if _, err := signing.sign(r); err != nil {
			return err
		}
		batch.Queue(`SELECT audit.order_redaction($1, $2, $3)`, event.RequestVersion, struct {
			*schemas.AuditEventV1
			Signatures [][]byte `json:"signatures,omitempty"`
			Waits      bool     `json:"waits,omitempty"`
		}{r.Event, r.Signatures, signing.waits}, r.Redaction.Order)
		// A large request is sent in parts, or signing it would leave the transaction idle for too long.
		if batch.Len() == 1000 {
			if err := tx.SendBatch(ctx, &batch).Close(); err != nil {
				return err
			}
			batch = pgx.Batch{}
		}
	}
	if signing.waits {
		s.unapproved.Add(int64(len(requests)))
	}
	return tx.SendBatch(ctx, &batch).Close()
}

// SignRequest adds the signatures that this process can make, to the record of a read.
func (s *Store) SignRequest(ctx context.Context, tx pgx.Tx, r *event.Request) error {
	if s.signer == nil && len(s.operatorSigners) == 0 {
		return nil
	}
	signing, err := s.signingFor(ctx, tx, r.Event)
	if err == nil {
		_, err = signing.sign(r)
	}
	return err
}

// signing is how this process signs the own events of one source and kind.
type signing struct {
	ledgerID uuid.UUID
	signers  []*ledger.Signer
	// waits is set if they need one more operator's signature.
	waits bool
}

// signingFor picks the keys. An operator's name is vouched for only by that operator's key, and any
// other source by the ledger's.
func (s *Store) signingFor(ctx context.Context, tx pgx.Tx, e *schemas.AuditEventV1) (g signing, err error) {
	var operators []*ledger.Signer
	if e.Source.Type == event.OperatorType {
		operators, g.signers = s.operatorSigners, s.operatorSigners
	} else if s.signer != nil {
		g.signers = []*ledger.Signer{s.signer}
	}
	if kind, _ := event.KindOf(e.Action); kind.Guarded || len(operators) > 0 && !kind.Read {
		short, err := s.checkSigners(ctx, tx, operators)
		if err != nil {
			return g, err
		}
		g.waits = short && kind.Guarded
	}
	g.ledgerID, err = LedgerID(ctx, tx)
	return g, err
}

func (g signing) sign(r *event.Request) (*ledger.Order, error) {
	summary, err := ledger.Summarise(g.ledgerID, r)
	if err != nil {
		return nil, err
	}
	text := summary.Text()
	for _, signer := range g.signers {
		signature, err := signer.SignSummary(text)
		if err != nil {
			return nil, err
		}
		r.Signatures = append(r.Signatures, signature)
	}
	return &ledger.Order{Summary: text, Signatures: r.Signatures}, nil
}

// sendWithOwn runs a batch, and queues the own events that record it, in one transaction.
func (s *Store) sendWithOwn(ctx context.Context, batch *pgx.Batch, records ...*schemas.AuditEventV1) error {
	return s.inTransaction(ctx, func(tx pgx.Tx) error {
		if err := tx.SendBatch(ctx, batch).Close(); err != nil {
			return err
		}
		for _, record := range records {
			if err := s.QueueOwn(ctx, tx, record); err != nil {
				return err
			}
		}
		return nil
	})
}

// queueOrders gives each order that a batch stores its statement. It refuses one that has a
// statement already, which was replayed after its id was taken out of audit.event_ids.
func (s *Store) queueOrders(ctx context.Context, tx pgx.Tx, statements *pgx.Batch, ledgerID uuid.UUID, verdicts []event.Verdict) error {
	for i := range verdicts {
		v := &verdicts[i]
		if v.Summary == "" || v.Disposition != event.Stored {
			continue
		}
		statement := ledger.Statement{Order: &ledger.Order{Summary: v.Summary, Signatures: v.Signatures}}
		text, err := statement.Text(ledgerID)
		if err != nil {
			return err
		}
		var stated bool
		if err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.ledger WHERE batch_id IS NULL AND statement = $1)
			OR EXISTS (SELECT FROM audit.ledger_queue WHERE batch_id IS NULL AND statement = $1)`, text).Scan(&stated); err != nil {
			return err
		}
		switch {
		case !stated:
			err = s.QueueStatement(statements, ledgerID, statement)
		case v.Event.Action != event.AdoptedAction: // `ledger adopt` seals its order itself
			err = &refusedOrder{v, schemas.Refuse(schemas.ReasonConflictingID, "eventId: the ledger has order %s already, so it was replayed: run `auditsink verify`", v.Event.ID)}
		}
		if err != nil {
			return err
		}
	}
	return nil
}
