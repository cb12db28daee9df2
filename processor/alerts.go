package processor

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/sink/follow"
	"github.com/auditsink/auditsink/sink/topics"
)

// beginAlerts marks where the rules start, the first time that there are any. It comes before
// ingestion, so that the rules see all that this instance stores even if it is killed at once.
func (p *processor) beginAlerts(ctx context.Context) error {
	if len(p.settings.Alerts.Rules) == 0 {
		return nil
	}
	return p.store.Update(ctx, "mark where the rules start", func(tx pgx.Tx) error { return follow.StartAt(ctx, tx, alert.Follower, 0) })
}

// withAlerts adds the records of the alerts topic to those of their events. They are published
// together, and so each exactly once.
func (p *processor) withAlerts(ctx context.Context, records, alerts []*kgo.Record) ([]*kgo.Record, error) {
	if len(alerts) == 0 {
		return records, nil
	}
	usable, err := topics.HasAlertsTopic(ctx, p.admin, p.settings.Topics)
	if usable {
		return append(records, alerts...), nil
	}
	if err == nil {
		// Waiting for the topic would let one row in the outbox stop an installation that has no rules.
		p.monitor.Log.Warn("alerts go to the events topic only: this instance has no rules, and the alerts topic is missing or not allowed",
			"topic", p.settings.Topics.Alerts, "count", len(alerts))
	}
	return records, err
}
