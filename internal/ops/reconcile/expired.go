package reconcile

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

// expiryPage is how many records are looked up at once.
const expiryPage = 10_000

// markExpired reads the input records that have a problem again, and flags as removed
// those whose disposition auditsink's own retention has deleted.
func (p *pass) markExpired(ctx context.Context) error {
	purges, err := p.readPurges(ctx)
	if err != nil {
		return err
	}
	// Retention may have dropped a month since the last pass.
	if p.drops, err = p.Store.Drops(ctx); err != nil || len(p.drops)+len(purges.recorded) == 0 && purges.pending.Unix() <= 0 {
		return err
	}
	p.Meter.Step(p.label+"Looking for expired events", 0)
	candidates := map[[16]byte][]*offsetState{}
	for _, s := range p.spans {
		from, to := s.From, s.To
		for from < to && len(s.at(from).problems()) == 0 {
			from++
		}
		for from < to && len(s.at(to-1).problems()) == 0 {
			to--
		}
		skip := func(from, to int64) {
			for offset := from; offset < to; offset++ {
				s.at(offset).add(removed)
			}
		}
		if err := p.read(ctx, s.Topic, s.Partition, from, to, skip, func(r *kgo.Record) error {
			t := s.at(r.Offset)
			if len(t.problems()) == 0 {
				return nil
			}
			if purges.cover(r.Timestamp) && t.purgeCouldExplain() {
				t.add(removed)
				return nil
			}
			e, err := p.identify(ctx, s.Log, r)
			if err != nil || !slices.ContainsFunc(p.drops, func(d ledger.Drop) bool { return !e.EventTime.Before(d.From) && e.EventTime.Before(d.To) }) {
				return err
			}
			if candidates[e.ID] = append(candidates[e.ID], t); len(candidates) < expiryPage {
				return nil
			}
			return p.markDroppedEvents(ctx, candidates)
		}); err != nil {
			return err
		}
	}
	return p.markDroppedEvents(ctx, candidates)
}

// purgeCouldExplain reports whether an offset's problems could come from a purge,
// which deletes the rows of old dead letters and duplicates. A purge removes no
// event, and cannot cause a second copy of anything.
func (t *offsetState) purgeCouldExplain() bool {
	repeated := t.twice&(eventRow|eventRecord|deadLetterRecord) != 0
	eventMissing := t.has(eventLost) || t.has(eventRecord) && !t.has(eventRow)
	return !repeated && !eventMissing && !t.has(duplicateRow|deadLetterRow)
}

// markDroppedEvents takes the offsets of commands from months that retention has dropped,
// and flags as removed those whose event was stored once. It empties candidates.
func (p *pass) markDroppedEvents(ctx context.Context, candidates map[[16]byte][]*offsetState) error {
	defer clear(candidates)
	ids := make([][16]byte, 0, len(candidates))
	for id := range candidates {
		ids = append(ids, id)
	}
	return p.Store.View(ctx, "look for expired events", func(tx pgx.Tx) error {
		var id [16]byte
		rows, _ := tx.Query(ctx, `SELECT event_id FROM audit.event_ids i WHERE event_id = ANY ($1)
			AND NOT EXISTS (SELECT FROM audit.events e WHERE e.event_time = i.event_time AND e.event_id = i.event_id OFFSET 0)`, ids)
		_, err := pgx.ForEachRow(rows, []any{&id}, func() error {
			for _, t := range candidates[id] {
				t.add(removed)
			}
			return nil
		})
		return err
	})
}
