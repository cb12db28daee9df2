package postgres

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/schemas"
)

// Amends, followed by a comparison with an event's id as text, selects the
// statements of the ledger or its queue that amend that event.
const Amends = `batch_id IS NULL AND statement::jsonb #>> '{amend,event}'`

// redact carries out the orders that come with a batch's own events. An order
// whose event is a duplicate was carried out before.
func (s *Store) redact(ctx context.Context, tx pgx.Tx, statements *pgx.Batch, ledgerID uuid.UUID, verdicts []event.Verdict) error {
	for i := range verdicts {
		v := &verdicts[i]
		if v.Amended = nil; v.Redaction == nil || v.Disposition != event.Stored {
			continue
		}
		order := new(event.Order)
		if err := json.Unmarshal([]byte(v.Redaction.Order), order); err != nil {
			return fmt.Errorf("read the order of event %s: %w", v.Event.ID, err)
		}
		// This finds nothing if retention has dropped the event and only its archive has it.
		rows, _ := tx.Query(ctx, EventsByID(`SELECT $1::uuid`), order.Event)
		found, err := pgx.CollectRows(rows, ScanEvent)
		if _, malformed := errors.AsType[*MalformedError](err); malformed {
			return &refusedOrder{v, schemas.Refuse(schemas.ReasonInvalidField, "redaction: %v", err)}
		} else if err != nil {
			return err
		}
		var erasures []byte
		for _, e := range found {
			if ledger.Apply(order, e); e.Erasures != nil {
				erasures = e.Erasures.JSON()
			}
			v.Amended, e.AmendedBy = e, order.By
		}
		var authorised bool
		if err := tx.QueryRow(ctx, `SELECT audit.apply_redaction($1, $2, $3)`, v.Redaction.Order, v.Redaction.Token, erasures).Scan(&authorised); code(err) == codeLimitExceeded {
			return &refusedOrder{v, tooLargeToStore()}
		} else if err != nil {
			return err
		}
		if !authorised {
			return &refusedOrder{v, schemas.Refuse(schemas.ReasonImpersonation, "redaction: no redactor of this database ordered it")}
		}
		if order.Event != uuid.Nil {
			if err := amendLoaded(ctx, tx, order); err != nil {
				return err
			}
			if err := s.QueueStatement(statements, ledgerID, ledger.Statement{Amend: ledger.AmendOf(order)}); err != nil {
				return err
			}
		}
	}
	return nil
}

// refusedOrder is an order that cannot be carried out.
type refusedOrder struct {
	verdict *event.Verdict
	*schemas.Refusal
}

// refuse makes a dead letter of it, so that the batch can be tried again.
func (r *refusedOrder) refuse() {
	r.verdict.Event, r.verdict.Redaction, r.verdict.Refusal = nil, nil, r.Refusal
}

// amendedBy looks among the events for auditsink's own records of amendments,
// and returns the events that those amended, as they are now.
func (s *Store) amendedBy(ctx context.Context, events []*event.Event) (amended []*event.Event, err error) {
	for _, record := range events {
		if record.Origin != schemas.OriginAuditsink {
			continue
		}
		rows, _ := s.pool.Query(ctx, EventsByID(`SELECT event_id FROM audit.amendments WHERE amended_by = $1`), record.ID)
		found, err := pgx.CollectRows(rows, ScanEvent)
		if err != nil {
			return nil, err
		}
		for _, e := range found {
			e.AmendedBy = record.ID
			amended = append(amended, e)
		}
	}
	return amended, nil
}
