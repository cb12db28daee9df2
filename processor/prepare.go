package processor

import (
	"context"
	"strings"

	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/processor/internal/consumer"
	"github.com/auditsink/auditsink/sink/topics"
)

const gapAdvice = "Those records cannot be read. To go on without them, run `auditsink accept-gap`"

// prepare is what a loop does before it joins its group.
func (p *processor) prepare(ctx context.Context) (output *topics.Output, snapshot *position.Snapshot, err error) {
	err = consumer.WithStepTimeout(func(ctx context.Context) error {
		// Postgres may have been restored to another schema version meanwhile.
		if err := p.store.CheckSchema(ctx); err != nil {
			return err
		}
		output, err = topics.NewOutput(ctx, p.admin, p.settings.Topics, p.schemaID)
		return err
	})(ctx)
	if err != nil {
		return nil, nil, err
	}
	snapshot, err = p.preparedSnapshot(ctx, output)
	return output, snapshot, err
}

// preparedSnapshot returns a snapshot in which every partition has a position, no
// records are missing, and Postgres holds all that was published.
//
// It covers all partitions, and not just the caller's: until Postgres has its
// ids back, a repeat of a lost event would pass for a new one anywhere.
func (p *processor) preparedSnapshot(ctx context.Context, output *topics.Output) (*position.Snapshot, error) {
	p.preparing.Lock()
	defer p.preparing.Unlock()
	for {
		snapshot, err := p.snapshot(ctx)
		if err != nil {
			return nil, err
		}
		// This follows the snapshot, so that no position is ever saved for another cluster's topics.
		if err := consumer.WithStepTimeout(p.confirmBinding)(ctx); err != nil {
			return nil, err
		}
		switch gaps, unsaved, behind := snapshot.Gaps(), snapshot.Unsaved(), snapshot.Behind(); {
		case len(gaps) > 0:
			ranges := make([]string, len(gaps))
			for i, gap := range gaps {
				ranges[i] = gap.String()
			}
			return nil, outage.Fatalf("%s. %s", strings.Join(ranges, "; "), gapAdvice)
		case len(unsaved) > 0:
			err = consumer.WithStepTimeout(func(ctx context.Context) error { return p.store.AddPositions(ctx, unsaved) })(ctx)
		case !snapshot.Resumed() && p.awaited != snapshot.Incarnation:
			if err = consumer.WithStepTimeout(p.awaitOpenTransactions)(ctx); err == nil {
				p.awaited = snapshot.Incarnation
			}
		case len(behind) > 0:
			if snapshot.Resumed() {
				p.monitor.Log.Error("the group is ahead of Postgres, which has not restarted: a copy of this database may be consuming with the same group", "group", p.settings.Kafka.Group)
			}
			err = p.refill(ctx, output, snapshot.Incarnation, behind)
		default:
			return snapshot, nil
		}
		if err != nil {
			return nil, err
		}
	}
}
