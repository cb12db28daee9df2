package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/sink/postgres"
)

type acceptGapCmd struct {
	Reason string `placeholder:"TEXT" help:"Why the loss is accepted. Without it, the gaps are only listed."`
	operatorFlag
}

func (c *acceptGapCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error { return c.accept(ctx, s, store) })
}

func (c *acceptGapCmd) accept(ctx context.Context, s *config.Settings, store *postgres.Store) error {
	client, err := connect.Kafka(s.Kafka)
	if err != nil {
		return err
	}
	defer client.Close()

	snapshot, err := position.Take(ctx, kadm.NewClient(client), store, s.Kafka.Group, s.Topics.Inputs())
	if err != nil {
		return err
	}
	gaps := snapshot.Gaps()
	if len(gaps) == 0 {
		fmt.Println("There is no gap.")
		return nil
	}
	for _, gap := range gaps {
		if c.Reason == "" {
			fmt.Println(gap)
			continue
		}
		record := event.Own(c.actor(), "GAP_ACCEPTED", "KAFKA_PARTITION", gap.Log.String(), map[string]string{
			"reason":      c.Reason,
			"topicId":     gap.TopicID.String(),
			"firstOffset": strconv.FormatInt(gap.From, 10),
			"lastOffset":  strconv.FormatInt(gap.To-1, 10),
			"truncated":   strconv.FormatBool(gap.Truncated),
		})
		record.Severity = "critical"
		if err := store.AcceptGap(ctx, gap, record); err != nil {
			return err
		}
		fmt.Printf("Accepted, as event %s: %s\n", record.EventID, gap)
	}
	if c.Reason == "" {
		return errors.New("nothing was accepted: to go on without these records, add --reason TEXT")
	}
	return nil
}
