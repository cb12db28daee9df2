package processor

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
)

// awaitOpenTransactions runs before ingestion resumes in a new incarnation of
// Postgres. It returns once every Kafka transaction that is open now has ended.
//
// A failover can lose a batch that a worker has stored and is still publishing.
// Neither sink shows that batch yet, so a repeat of one of its commands would
// pass for a new event, and reach the topic a second time. Two steps prevent it:
//
//  1. A worker checks the incarnation after the brokers have its records, and
//     aborts if it has changed. So a lost batch can commit only if its
//     transaction was open before the failover.
//  2. This waits for those transactions. Afterwards the group's offsets show
//     each lost batch that did commit, and the refill brings it back.
func (p *processor) awaitOpenTransactions(ctx context.Context) error {
	written := []string{p.settings.Topics.Events, p.settings.Topics.DeadLetters}
	ends, err := p.admin.ListEndOffsets(ctx, written...)
	if err = errors.Join(err, ends.Error()); err != nil {
		return fmt.Errorf("list the output topics' end offsets: %w", err)
	}
	for {
		open, err := p.openBefore(ctx, ends)
		if err != nil || open == "" {
			return err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("a transaction on %s, from before Postgres restarted or failed over, is still open: %w", open, ctx.Err())
		case <-time.After(50 * time.Millisecond):
		}
	}
}

// openBefore names a place where a transaction that began before the offsets is
// still open, or returns "".
func (p *processor) openBefore(ctx context.Context, ends kadm.ListedOffsets) (open string, err error) {
	stable, err := p.admin.ListCommittedOffsets(ctx, slices.Collect(maps.Keys(ends))...)
	if err = errors.Join(err, stable.Error()); err != nil {
		return "", fmt.Errorf("list the output topics' stable offsets: %w", err)
	}
	stable.Each(func(o kadm.ListedOffset) {
		if end, _ := ends.Lookup(o.Topic, o.Partition); o.Offset < end.Offset {
			open = fmt.Sprintf("%s/%d", o.Topic, o.Partition)
		}
	})
	if open != "" {
		return open, nil
	}
	// A transaction's end can reach the group's offsets after it reaches the topics.
	commits, err := p.admin.FetchOffsets(kadm.RequireStable(ctx), p.settings.Kafka.Group)
	switch err = errors.Join(err, commits.Error()); {
	case errors.Is(err, kerr.UnstableOffsetCommit):
		return "the group's offsets", nil
	case err != nil && !errors.Is(err, kerr.GroupIDNotFound):
		return "", fmt.Errorf("fetch the offsets of group %s: %w", p.settings.Kafka.Group, err)
	}
	return "", nil
}
