package reconcile

import (
	"context"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/sink/topics"
)

// findDeadLetterCutoff estimates up to which time retention may have removed records
// from the dead-letter topic. It is given each partition's first offset and, unless
// the partition is empty, the time of its oldest record.
func (p *pass) findDeadLetterCutoff(ctx context.Context, starts map[int32]int64, oldest map[int32]time.Time) error {
	lost := latestPossibleLoss(starts, oldest, time.Now())
	if lost.IsZero() {
		return nil
	}
	// A quiet partition's oldest record may be far newer than any that it lost, so the
	// retention settings bound the estimate too.
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	reach, err := topics.DeadLetterReach(ctx, kadm.NewClient(p.Kafka), p.Settings.Topics.DeadLetters, p.Settings.Retention.Keep.Duration)
	if err != nil {
		return err
	}
	if reach.Before(lost) {
		lost = reach
	}
	// Instances write side by side, so timestamps are only roughly in order.
	p.deadLetterCutoff = lost.Add(time.Minute)
	return nil
}

// latestPossibleLoss returns the latest time that a removed record can have had:
// that of the oldest record left in a partition which no longer starts at 0, or
// now if that partition is empty. It is zero if no partition has lost any.
func latestPossibleLoss(starts map[int32]int64, oldest map[int32]time.Time, now time.Time) time.Time {
	var lost time.Time
	for partition, start := range starts {
		first, seen := oldest[partition]
		if !seen {
			first = now
		}
		if start > 0 && first.After(lost) {
			lost = first
		}
	}
	return lost
}

func (p *pass) beforeDeadLetterCutoff(t time.Time) bool { return t.Before(p.deadLetterCutoff) }
