package inspect

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/config"
	"github.com/auditsink/auditsink/internal/connect"
	"github.com/auditsink/auditsink/sink/topics"
)

// TailOptions say what Tail prints.
type TailOptions struct {
	Topic string
	// Follow waits for more at the end, and New starts there.
	Follow, New bool
	// Limit is the most records to print, or 0 for all.
	Limit int
}

// line is a record as Tail prints it.
type line struct {
	Topic     string `json:"topic"`
	Partition int32  `json:"partition"`
	Offset    int64  `json:"offset"`
	// Timestamp is text, as a producer may set one that time.Time has no JSON for.
	Timestamp string `json:"timestamp"`
	Content
}

var errEnough = errors.New("the limit is reached")

// Tail prints a topic's committed records as JSON Lines.
func Tail(ctx context.Context, s *config.Settings, options TailOptions, out io.Writer) error {
	if options.New && !options.Follow {
		return errors.New("--new with --no-follow would print nothing")
	}
	decoder, err := connect.Decoder(s)
	if err != nil {
		return err
	}
	start := kgo.NewOffset().AtStart()
	if options.New {
		start = start.AtEnd()
	}
	client, err := connect.Kafka(s.Kafka, kgo.ConsumeResetOffset(start), kgo.RetryTimeout(5*time.Second))
	if err != nil {
		return err
	}
	defer client.Close()
	// A consumer would wait in silence for a topic or a cluster that is not there.
	details, err := kadm.NewClient(client).ListTopics(ctx, options.Topic)
	if err = errors.Join(err, details.Error()); err != nil {
		return fmt.Errorf("find topic %s: %w", options.Topic, err)
	}

	printed := 0
	show := func(r *kgo.Record) error {
		content, err := eventOrCommand(ctx, decoder, r)
		if err != nil {
			return err
		}
		err = WriteJSON(out, line{r.Topic, r.Partition, r.Offset, r.Timestamp.UTC().Format(time.RFC3339Nano), content}, "")
		if printed++; err == nil && printed == options.Limit {
			return errEnough
		}
		return err
	}
	if options.Follow {
		err = follow(ctx, client, options.Topic, show)
	} else {
		err = topics.Scan(ctx, client, options.Topic, time.Time{}, show)
	}
	if errors.Is(err, errEnough) || options.Follow && ctx.Err() != nil {
		return nil
	}
	return err
}

func follow(ctx context.Context, client *kgo.Client, topic string, show func(*kgo.Record) error) error {
	client.AddConsumeTopics(topic)
	for {
		fetches := client.PollFetches(ctx)
		if err := fetches.Err(); err != nil {
			return fmt.Errorf("read %s: %w", topic, err)
		}
		for r := range fetches.RecordsAll() {
			if err := show(r); err != nil {
				return err
			}
		}
	}
}
