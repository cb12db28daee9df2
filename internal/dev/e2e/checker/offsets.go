package checker

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
)

// Inputs returns the topics that the ingest group reads.
func (n Names) Inputs() []string { return append(slices.Clone(n.Commands), n.Internal) }

// Lagging describes each partition whose group has not committed its end. It
// asks in the order in which records flow, so none means that all have arrived.
func Lagging(ctx context.Context, admin *kadm.Client, n Names) ([]string, error) {
	ingest, err := lagging(ctx, admin, n.Group, n.Inputs()...)
	if err != nil {
		return nil, err
	}
	latest, err := lagging(ctx, admin, n.Group+".latest", n.Events)
	return append(ingest, latest...), err
}

func lagging(ctx context.Context, admin *kadm.Client, group string, topics ...string) (behind []string, err error) {
	committed, err := admin.FetchOffsets(ctx, group)
	if err != nil && !errors.Is(err, kerr.GroupIDNotFound) {
		return nil, fmt.Errorf("fetch the offsets of group %s: %w", group, err)
	}
	ends, err := admin.ListEndOffsets(ctx, topics...)
	if err = errors.Join(err, ends.Error()); err != nil {
		return nil, fmt.Errorf("list the ends of %v: %w", topics, err)
	}
	ends.Each(func(end kadm.ListedOffset) {
		if offset, _ := committed.Lookup(end.Topic, end.Partition); max(offset.At, 0) != end.Offset {
			behind = append(behind, fmt.Sprintf("group %s is at %d of %d on %s/%d", group, offset.At, end.Offset, end.Topic, end.Partition))
		}
	})
	return behind, nil
}

func (c *check) offsets(ctx context.Context) error {
	behind, err := Lagging(ctx, c.admin, c.Names)
	if err != nil {
		return err
	}
	for _, partition := range behind {
		c.Offsets.add("%s", partition)
	}

	// A re-created topic leaves its old positions behind, so any one may match.
	positions := map[Place]bool{}
	var at Place
	err = c.each(ctx, `SELECT kafka_topic, kafka_partition, next_offset FROM audit.positions`,
		[]any{&at.Topic, &at.Partition, &at.Offset}, func() { positions[at] = true })
	if err != nil {
		return err
	}
	ends, err := c.admin.ListEndOffsets(ctx, c.Inputs()...)
	ends.Each(func(end kadm.ListedOffset) {
		if end.Offset > 0 && !positions[Place{end.Topic, end.Partition, end.Offset}] {
			c.Offsets.add("audit.positions is not at %d on %s/%d", end.Offset, end.Topic, end.Partition)
		}
	})
	return errors.Join(err, ends.Error())
}
