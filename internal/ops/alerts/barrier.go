package alerts

import (
	"context"
	"time"

	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/sink/postgres"
)

// barrier is some of the input that Kafka held at one time, which the job waits to see stored.
type barrier struct {
	at          time.Time
	incarnation position.Incarnation
	// ends are the offsets that ingestion has yet to reach.
	ends map[position.Log]int64
	// refill is set if Postgres had lost some of the input.
	refill bool
}

func (j *job) newBarrier(ctx context.Context, s *shared, end func(position.Partition) int64) (*barrier, error) {
	snapshot, err := j.snapshot(ctx)
	if err != nil {
		return nil, err
	}
	b := &barrier{at: s.now, incarnation: snapshot.Incarnation, ends: map[position.Log]int64{}}
	for _, p := range snapshot.Partitions {
		if p.Next < end(p) {
			b.ends[p.Log] = end(p)
		}
		b.refill = b.refill || p.Next < p.RefillTo()
	}
	return b, nil
}

// passed reports whether all of it is stored.
func (b *barrier) passed(ctx context.Context, store *postgres.Store) (bool, error) {
	if len(b.ends) == 0 {
		return true, nil
	}
	positions, _, err := store.Positions(ctx)
	for _, p := range positions {
		for log, end := range b.ends {
			// A log that was re-created or cut meanwhile will never get there.
			replaced := p.Topic == log.Topic && p.Partition == log.Partition && p.Log != log && p.AdvancedAt.After(b.at)
			if replaced || p.Log == log && p.Next >= end {
				delete(b.ends, log)
			}
		}
	}
	return len(b.ends) == 0, err
}
