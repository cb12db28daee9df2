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
// that it records, so that neither happens without the other.
func (s *Store) QueueOwn(ctx context.Context, tx pgx.Tx, e *schemas.AuditEventV1) error {
	request := &event.Request{Version: event.RequestVersion, Event: e}
	if err := s.SignRequest(ctx, tx, request); err != nil {
		return err
	}
	_, err := tx.Exec(ctx, `INSERT INTO audit.outbox (request) VALUES ($1)`, request)
	return err
}

// SignRequest adds the signatures that this process can make. An operator's name is vouched for
// only by that operator's key, and any other source by the ledger's.
func (s *Store) SignRequest(ctx context.Context, tx pgx.Tx, r *event.Request) error {
	var signers []*ledger.Signer
	if r.Event.Source.Type == event.OperatorType {
		signers = s.operatorSigners
	} else if s.signer != nil {
		signers = []*ledger.Signer{s.signer}
	}
	if len(signers) == 0 {
		return nil
	}
	ledgerID, err := LedgerID(ctx, tx)
	if err != nil {
		return err
	}
	summary, err := ledger.Summarise(ledgerID, r)
	if err != nil {
		return err
	}
	for _, signer := range signers {
		signature, err := signer.SignSummary(summary.Text())
		if err != nil {
			return err
		}
		r.Signatures = append(r.Signatures, signature)
	}
	return nil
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

// queueOrders gives each order that a batch stores its statement.
func (s *Store) queueOrders(statements *pgx.Batch, ledgerID uuid.UUID, verdicts []event.Verdict) error {
	for i := range verdicts {
		if v := &verdicts[i]; v.Summary != "" && v.Disposition == event.Stored {
			if err := s.QueueStatement(statements, ledgerID, ledger.Statement{Order: &ledger.Order{Summary: v.Summary, Signatures: v.Signatures}}); err != nil {
				return err
			}
		}
	}
	return nil
}
