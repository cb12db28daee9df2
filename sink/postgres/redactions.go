package postgres

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/schemas"
)

// Amends, followed by a comparison with an event's id as text, selects the
// statements of the ledger or its queue that amend that event. It is the expression of
// the index ledger_by_amended.
const Amends = `batch_id IS NULL AND substring(statement, '"amend":[{]"event":"([^"]{36})"')`

// change is an order that a batch is to carry out.
type change struct {
	verdict *event.Verdict
	*event.Order
}

// redact carries out the orders that come with a batch's own events, and notes those that were
// refused for the commands that wait on them. An order whose event is a duplicate was carried out before.
func (s *Store) redact(ctx context.Context, tx pgx.Tx, statements *pgx.Batch, ledgerID uuid.UUID, b *Batch) error {
	var changes []change
	for i := range b.Verdicts {
		v := &b.Verdicts[i]
		if v.Amended = nil; v.Redaction == nil {
			continue
		}
		order := new(event.Order)
		switch malformed := json.Unmarshal([]byte(v.Redaction.Order), order); {
		case v.Disposition == event.Stored && malformed != nil:
			return &refusedOrder{v, malformedOrder()}
		case v.Disposition == event.Stored:
			changes = append(changes, change{v, order})
		case v.Disposition == event.Refused && malformed == nil:
			statements.Queue(`UPDATE audit.orders SET refusal = $2 WHERE amended_by = $1`, order.By, v.Refusal.Error())
		}
	}
	if len(changes) == 0 {
		return nil
	}
	// Each event is read once, so that what is published is what was checked.
	events, err := eventsToChange(ctx, tx, changes)
	// A refill's orders were carried out before, under the holds and the keys of their time.
	if err == nil && !b.refills() {
		err = s.checkChanges(ctx, tx, changes, events)
	}
	if err != nil {
		return err
	}
	for _, c := range changes {
		var erasures []byte
		if before := events[c.Event]; before != nil {
			e := amended(c.Order, before)
			if e.Erasures != nil {
				erasures = e.Erasures.JSON()
			}
			events[c.Event], c.verdict.Amended = e, e
		}
		if err := c.carryOut(ctx, tx, erasures); err != nil {
			return err
		}
		if c.Event != uuid.Nil {
			if err := s.QueueStatement(statements, ledgerID, ledger.Statement{Amend: ledger.AmendOf(c.Order)}); err != nil {
				return err
			}
		}
	}
	return nil
}

// eventsToChange reads the orders' events. It lacks those that only the archive still has.
func eventsToChange(ctx context.Context, tx pgx.Tx, changes []change) (map[uuid.UUID]*event.Event, error) {
	ids := make([]uuid.UUID, len(changes))
	for i, c := range changes {
		ids[i] = c.Event
	}
	rows, _ := tx.Query(ctx, EventsByID(`SELECT unnest($1::uuid[])`), ids)
	found, err := pgx.CollectRows(rows, ScanEvent)
	if malformed, ok := errors.AsType[*MalformedError](err); ok {
		if i := slices.Index(ids, malformed.EventID); i >= 0 {
			return nil, &refusedOrder{changes[i].verdict, schemas.Refuse(schemas.ReasonInvalidField, "redaction: %v", err)}
		}
	}
	events := make(map[uuid.UUID]*event.Event, len(found))
	for _, e := range found {
		events[e.ID] = e
	}
	return events, err
}

// amended returns a copy of an event with the order applied.
func amended(order *event.Order, before *event.Event) *event.Event {
	e := *before
	e.Source.Meta, e.Target.Meta, e.Detail, e.Extra = slices.Clone(e.Source.Meta), slices.Clone(e.Target.Meta), slices.Clone(e.Detail), slices.Clone(e.Extra)
	if e.Erasures != nil {
		e.Erasures = &event.Erasures{Salts: maps.Clone(e.Erasures.Salts), Erased: maps.Clone(e.Erasures.Erased)}
	}
	ledger.Apply(order, &e)
	e.AmendedBy = order.By
	return &e
}

// carryOut changes the rows. The database could do anything in its place, and `verify` would then
// find that the event is not as its amend statement says.
func (c change) carryOut(ctx context.Context, tx pgx.Tx, erasures []byte) error {
	v := c.verdict
	var authorised bool
	err := tx.QueryRow(ctx, `SELECT audit.apply_redaction($1, $2, $3) IS TRUE`, v.Redaction.Order, v.Redaction.Token, erasures).Scan(&authorised)
	switch {
	case code(err) == codeLimitExceeded:
		return &refusedOrder{v, tooLargeToStore()}
	case strings.HasPrefix(code(err), classDataException):
		return &refusedOrder{v, malformedOrder()} // Go reads some JSON that Postgres does not, such as a NUL
	case err != nil:
		return err
	case !authorised:
		return &refusedOrder{v, schemas.Refuse(schemas.ReasonImpersonation, "redaction: no redactor of this database ordered it, or it was carried out before")}
	case c.Event == uuid.Nil:
		return nil
	}
	return amendLoaded(ctx, tx, c.Order)
}

func malformedOrder() *schemas.Refusal {
	return schemas.Refuse(schemas.ReasonMalformedPayload, "redaction: the order is malformed")
}

// refusedOrder is an order that cannot be carried out.
type refusedOrder struct {
	verdict *event.Verdict
	*schemas.Refusal
}

// refuse makes a dead letter of it, so that the batch can be tried again.
func (r *refusedOrder) refuse() {
	r.verdict.Event, r.verdict.Refusal = nil, r.Refusal
}

// amendedBy looks among the events for auditsink's own records of amendments,
// and returns the events that those amended, as they are now.
func (s *Store) amendedBy(ctx context.Context, events []*event.Event) (changed []*event.Event, err error) {
	for _, record := range events {
		// The record names its event. audit.amendments does too, but nobody has signed that.
		kind, _ := event.KindOf(record.Action)
		id, err := uuid.Parse(record.Target.ID)
		if record.Origin != schemas.OriginAuditsink || !kind.Order || record.Target.Type != "EVENT" || err != nil {
			continue
		}
		rows, _ := s.pool.Query(ctx, EventsByID(`SELECT $1::uuid`), id)
		found, err := pgx.CollectRows(rows, ScanEvent)
		if err != nil {
			return nil, err
		}
		for _, e := range found {
			e.AmendedBy = record.ID
			changed = append(changed, e)
		}
	}
	return changed, nil
}
