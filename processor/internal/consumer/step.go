package consumer

import (
	"context"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/sink/topics"
)

// StepTimeout ends a step whose connection has gone silent.
const StepTimeout = 25 * time.Second

// WithStepTimeout returns the step, limited to StepTimeout for each call.
func WithStepTimeout(step func(context.Context) error) func(context.Context) error {
	return func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, StepTimeout)
		defer cancel()
		return step(ctx)
	}
}

// BatchContext returns the context for one batch. A shutdown does not cancel
// it, so that a batch which has begun reaches both sinks.
func BatchContext(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), StepTimeout)
}

// ProduceOnce writes outside a transaction, with a client of its own, so that
// nothing of a failed try is delivered later.
func ProduceOnce(ctx context.Context, s config.Kafka, records []*kgo.Record, opts ...kgo.Opt) error {
	client, err := connect.Kafka(s, opts...)
	if err != nil {
		return err
	}
	defer client.Close()
	return outage.Of(outage.Kafka, topics.Produce(ctx, client, records))
}
