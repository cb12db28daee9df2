// Package latest keeps the latest-by-target topic.
//
// Its consumer group reads the events topic, which is partitioned by target, so
// each target has one owner. The owner stores no state: it publishes an event
// unless Postgres holds a newer one, which it will then read later. That needs
// Postgres to hold all that was published, or to know what it has dropped.
// A tombstone from retention stands for its event, and so empties the target's
// key unless the target has a newer event.
package latest

import (
	"context"
	"log/slog"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/processor/internal/consumer"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/topics"
)

// batchWait makes for fewer transactions than the ingest loops', whose every
// commit would otherwise cause another here.
const batchWait = 100 * time.Millisecond

// Publisher holds what the loop needs.
type Publisher struct {
	Settings *config.Settings
	Store    *postgres.Store
	Log      *slog.Logger
	// Prepare returns once Postgres holds all that was published.
	Prepare func(context.Context) (*topics.Output, *position.Snapshot, error)
}

// Run is one member of the group, from joining until ctx ends or its first error.
func (p *Publisher) Run(ctx context.Context, name string, loop *monitor.Loop, sizer *consumer.BatchSizer) error {
	output, snapshot, err := p.Prepare(ctx)
	if err != nil {
		return err
	}
	limits := p.Settings.Ingest
	limits.BatchWait = max(limits.BatchWait, batchWait)
	m, err := consumer.Join(ctx, p.Settings.Kafka, limits, p.Settings.Kafka.LatestGroup(), name, output, topics.NewInflater(topics.NoLimit),
		kgo.ConsumeTopics(p.Settings.Topics.Events),
		// Reading events again does no harm here.
		kgo.ConsumeResetOffset(kgo.NewOffset().AtStart()),
	)
	if err != nil {
		return err
	}
	defer m.Close()

	seen := &newestTimeCache{store: p.Store, incarnation: snapshot.Incarnation}
	for ctx.Err() == nil {
		records, err := m.Poll(ctx, sizer.Records(), nil)
		if err == nil && len(records) > 0 {
			start := time.Now()
			err = p.publish(ctx, m, output, seen, records)
			sizer.Note(len(records), time.Since(start), err)
		}
		if err != nil {
			return err
		}
		if m.AssignmentStable() {
			loop.Working()
		}
	}
	return nil
}

func (p *Publisher) publish(ctx context.Context, m *consumer.Member, output *topics.Output, seen *newestTimeCache, records []*kgo.Record) error {
	ctx, cancel := consumer.BatchContext(ctx)
	defer cancel()
	candidates, amended := p.newestByTarget(records)
	superseded, err := seen.superseded(ctx, m.AssignedAt(), candidates)
	if err != nil {
		return err
	}
	latest := make([]*kgo.Record, 0, len(candidates))
	for i, e := range candidates {
		if !superseded[i] {
			latest = append(latest, output.Latest(e))
		}
	}
	unreplaceable, err := p.Store.AmendedBehindRetention(ctx, amended)
	if err != nil {
		return err
	}
	for _, e := range unreplaceable {
		// The topic may hold the event as it was before its amendment. Retention may
		// have dropped a newer one, so the key is emptied and not written again.
		e.Encoded = nil
		latest = append(latest, output.Latest(e))
	}
	// If a rebalance aborts this, the records are polled again.
	_, err = m.Commit(ctx, latest, nil)
	return err
}

// newestByTarget returns the newest event of each target among the records, and
// apart from that all the events that were written again after an amendment.
func (p *Publisher) newestByTarget(records []*kgo.Record) (candidates, amended []event.Outline) {
	candidates = make([]event.Outline, 0, len(records))
	places := make(map[string]int, len(records))
	for _, r := range records {
		if r.Attrs.IsControl() {
			continue
		}
		e, ours := topics.Outline(r)
		if !ours {
			if r.Value != nil {
				p.Log.Warn("passing over a record that is no event", "topic", r.Topic, "partition", r.Partition, "offset", r.Offset)
			}
			continue
		}
		if event.Header(r, topics.HeaderAmendedBy) != nil {
			amended = append(amended, e)
		}
		if i, held := places[e.Target]; !held {
			places[e.Target], candidates = len(candidates), append(candidates, e)
		} else if e.Compare(&candidates[i]) >= 0 {
			candidates[i] = e
		}
	}
	return candidates, amended
}
