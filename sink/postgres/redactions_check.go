package postgres

import (
	"context"
	"maps"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/schemas"
)

// checkChanges refuses the orders that must not be carried out on the events as they are. It
// refuses all of them before it returns a *refusedOrder, so that one more try of the batch will do.
func (s *Store) checkChanges(ctx context.Context, tx pgx.Tx, changes []change, events map[uuid.UUID]*event.Event) (refused error) {
	holds, err := HoldsInForce(ctx, tx, s.operators)
	if err != nil {
		return err
	}
	edited, amendments, err := s.compareWithLedger(ctx, tx, events)
	if err != nil {
		return err
	}
	events = maps.Clone(events)
	for _, c := range changes {
		var found []*event.Event
		if e := events[c.Event]; e != nil {
			found = append(found, e)
		}
		refusal, err := erasureRefusal(ctx, tx, holds, c.Order, found)
		if err != nil {
			return err
		}
		if refusal == nil && len(found) > 0 {
			e, all := amended(c.Order, found[0]), amendments[c.Event].With(ledger.AmendOf(c.Order))
			switch {
			// The amended event is published, so a row that was edited or changed back would reach the topic.
			case slices.Contains(edited, c.Event) || !all.Applied(e):
				refusal = schemas.Refuse(schemas.ReasonAltered, "redaction: event %s is not as a signed statement has it: run `auditsink verify`", e.ID)
			case !ledger.Amendable(e):
				refusal = schemas.Refuse(schemas.ReasonImpersonation, "redaction: event %s is one of auditsink's own, which stay as they are", e.ID)
			case slices.ContainsFunc(slices.Collect(maps.Keys(c.Fields)), func(path string) bool { return !hasPath(e.Redacted, path) }):
				refusal = schemas.Refuse(schemas.ReasonInvalidField, "redaction: event %s lacks a field that the order names", e.ID)
			default:
				events[c.Event], amendments[c.Event] = e, all
			}
		}
		if refusal != nil {
			order := &refusedOrder{c.verdict, refusal}
			order.refuse()
			refused = order
		}
	}
	return refused
}

func hasPath(sorted []string, path string) bool {
	_, found := slices.BinarySearch(sorted, path)
	return found
}

// compareWithLedger returns the events that no signed statement covers, and the signed amendments
// of each. A store with no signing key cannot tell, and returns none of either.
func (s *Store) compareWithLedger(ctx context.Context, tx pgx.Tx, events map[uuid.UUID]*event.Event) (edited []uuid.UUID, amendments map[uuid.UUID]ledger.Amendments, err error) {
	amendments = map[uuid.UUID]ledger.Amendments{}
	if !s.Signs() {
		return nil, amendments, nil
	}
	signed := signedLedger{tx, s.ledgerID, s.ledgerKeys}
	unknown, err := signed.lacks(ctx, slices.Collect(maps.Values(events)))
	if err != nil {
		return nil, nil, err
	}
	for _, e := range unknown {
		edited = append(edited, e.ID)
	}
	for id := range events {
		statements, err := signed.statements(ctx, Amends+` = $1`, id.String())
		if err != nil {
			return nil, nil, err
		}
		for _, statement := range statements {
			if statement.Amend != nil && statement.Amend.Event == id {
				amendments[id] = amendments[id].With(statement.Amend)
			}
		}
	}
	return edited, amendments, nil
}
