package postgres

import (
	"context"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

// AcknowledgeAlert durably queues the own event that acknowledges an alert, and does nothing if the
// alert has one. Like RecordRead, it needs no right on the outbox.
func (s *Store) AcknowledgeAlert(ctx context.Context, e *schemas.AuditEventV1) error {
	return s.queueAsReader(ctx, "acknowledge the alert", "audit.acknowledge_alert", e)
}

// queueAcknowledgements notes in audit.acknowledgements that these events are stored. In a refill
// it also brings back the rows that the backup lacked. Of two for one alert, the earlier counts.
func queueAcknowledgements(batch *pgx.Batch, events []*event.Event) {
	for _, e := range events {
		if e.Origin != schemas.OriginAuditsink || e.Action != alert.AcknowledgedAction {
			continue
		}
		if id, err := uuid.Parse(e.Target.ID); err == nil {
			batch.Queue(`INSERT INTO audit.acknowledgements AS a (alert_id, event_id, acknowledged_at) VALUES ($1, $2, $3)
				ON CONFLICT (alert_id) DO UPDATE SET event_id = $2, acknowledged_at = $3, queued = NULL
				WHERE a.queued IS NOT NULL OR $3 < a.acknowledged_at`, id, e.ID, e.EventTime)
		}
	}
}
