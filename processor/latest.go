package processor

import (
	"context"
	"math"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/topics"
)

// latestWait makes for fewer transactions than the ingest loops', whose every
// commit would otherwise cause another here.
const latestWait = 100 * time.Millisecond

// latest keeps the latest-by-target topic. It owns its targets by partition of
// the events topic, and stores no state: it publishes an event unless Postgres
// holds a newer one, which will come by itself. That needs Postgres to hold all
// that was published, which prepare sees to, or to know what it has dropped.
// Retention's tombstone counts as its event, and so empties a target's key
// unless there is a newer one.
func (p *processor) latest(ctx context.Context, name string, loop *monitor.Loop, stride *stride) error {
	output, snapshot, err := p.prepare(ctx)
	if err != nil {
		return err
	}
	// These batches are our own, so no record of them is passed over.
	m, err := p.join(ctx, p.settings.Kafka.LatestGroup(), name, output, topics.NewInflater(math.MaxInt32),
		kgo.ConsumeTopics(p.settings.Topics.Events),
		// Reading events again does no harm here.
		kgo.ConsumeResetOffset(kgo.NewOffset().AtStart()),
	)
	if err != nil {
		return err
	}
	defer m.close()
	m.limits.BatchWait = max(m.limits.BatchWait, latestWait)

	seen := &highWater{store: p.store, incarnation: snapshot.Incarnation}
	for ctx.Err() == nil {
		records, err := m.poll(ctx, stride.records, func(kgo.FetchTopic) error { return nil })
		if err == nil && len(records) > 0 {
			start := time.Now()
			err = p.publishLatest(ctx, m, output, seen, records)
			stride.note(len(records), time.Since(start), err)
		}
		if err != nil {
			return err
		}
		if m.settled() {
			loop.Working()
		}
	}
	return nil
}

func (p *processor) publishLatest(ctx context.Context, m *member, output *topics.Output, seen *highWater, records []*kgo.Record) error {
	ctx, cancel := finishing(ctx)
	defer cancel()
	candidates, amended := p.newestByTarget(records)
	superseded, err := seen.superseded(ctx, m.assignedAt.Load(), candidates)
	if err != nil {
		return err
	}
	latest := make([]*kgo.Record, 0, len(candidates))
	for i, e := range candidates {
		if !superseded[i] {
			latest = append(latest, output.Latest(e))
		}
	}
	stranded, err := p.store.Stranded(ctx, amended)
	if err != nil {
		return err
	}
	for _, e := range stranded {
		// It may not be the newest there has been, so the key is emptied.
		e.Encoded = nil
		latest = append(latest, output.Latest(e))
	}
	// If a rebalance aborts this, the records are polled again.
	_, err = m.commit(ctx, latest)
	return err
}

func (p *processor) newestByTarget(records []*kgo.Record) (candidates, amended []event.Outline) {
	candidates = make([]event.Outline, 0, len(records))
	places := make(map[string]int, len(records))
	for _, r := range records {
		if r.Attrs.IsControl() {
			continue
		}
		e, ours := topics.Outline(r)
		if !ours {
			if r.Value != nil {
				p.monitor.Log.Warn("passing over a record that is no event", "topic", r.Topic, "partition", r.Partition, "offset", r.Offset)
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
