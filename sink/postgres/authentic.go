package postgres

import (
	"context"

	"github.com/auditsink/auditsink/internal/model/event"
)

// SignedByInstance reports whether an own event that was read from Postgres was queued by an instance
// with a key that TrustLedger named. Ingestion's mark says who signed it in the outbox, and the ledger
// that the row and its mark are as ingestion wrote them. A store with no signing key cannot tell, and
// reports true.
func (s *Store) SignedByInstance(ctx context.Context, e *event.Event) (bool, error) {
	if s.Signs() && (e.Source.Type == event.OperatorType || !event.Verified(&e.AuditEventV1)) {
		return false, nil
	}
	unknown, err := s.NotInLedger(ctx, s.ledgerID, s.ledgerKeys, []*event.Event{e})
	return err == nil && len(unknown) == 0, err
}
