package inspect

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/sink/topics"
)

// TailOptions say what Tail prints.
type TailOptions struct {
	Topic string
	// Follow waits for more records at the end of the topic, and New starts at the end.
	Follow, New bool
	// Limit is the most records to print, or 0 for all.
	Limit int
}

// line is a record as Tail prints it.
type line struct {
	Topic     string `json:"topic"`
	Partition int32  `json:"partition"`
	Offset    int64  `json:"offset"`
	// Timestamp is a string because a producer may set a year that time.Time refuses to encode
	// as JSON.
	Timestamp string `json:"timestamp"`
	Content
}

var errLimitReached = errors.New("the limit is reached")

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
	limit := topics.NoLimit
	input := slices.Contains(s.Topics.Inputs(), options.Topic)
	if input {
		limit = s.Ingest.MaxInflatedBytes
	}
	inflater := topics.NewInflater(limit)
	opts := []kgo.Opt{kgo.ConsumeResetOffset(start), kgo.RetryTimeout(5 * time.Second)}
	if input {
		opts = append(opts, inflater.Options()...)
	}
	client, err := connect.Kafka(s.Kafka, opts...)
	if err != nil {
		return err
	}
	defer client.Close()
	// Check that the topic exists, because a consumer would wait silently for a missing topic
	// or cluster.
	details, err := kadm.NewClient(client).ListTopics(ctx, options.Topic)
	if err = errors.Join(err, details.Error()); err != nil {
		return fmt.Errorf("find topic %s: %w", options.Topic, err)
	}

	printed := 0
	show := func(r *kgo.Record) (err error) {
		var content Content
		if input && topics.Unread(r) {
			content.Undecodable = fmt.Sprintf("it inflates past --max-inflated-bytes (%d), so it was not read", limit)
		} else if content, err = eventOrCommand(ctx, decoder, r); err != nil {
			return err
		}
		err = terminal.WriteJSON(out, line{r.Topic, r.Partition, r.Offset, r.Timestamp.UTC().Format(time.RFC3339Nano), content}, "")
		if printed++; err == nil && printed == options.Limit {
			return errLimitReached
		}
		return err
	}
	if options.Follow {
		err = follow(ctx, client, inflater, options.Topic, show)
	} else {
		err = topics.ScanCommands(ctx, client, limit, options.Topic, time.Time{}, show)
	}
	if errors.Is(err, errLimitReached) || options.Follow && ctx.Err() != nil {
		return nil
	}
	return err
}

func follow(ctx context.Context, client *kgo.Client, inflater *topics.Inflater, topic string, show func(*kgo.Record) error) error {
	client.AddConsumeTopics(topic)
	for {
		fetches := client.PollFetches(ctx)
		for _, failed := range fetches.Errors() {
			if !errors.Is(failed.Err, topics.ErrFetchFull) {
				return fmt.Errorf("read %s: %w", topic, failed.Err)
			}
		}
		var err error
		fetches.EachPartition(func(p kgo.FetchTopicPartition) {
			if err == nil {
				err = showAll(ctx, inflater.Unpack(p.Records), p.LogStartOffset, show)
			}
		})
		if err != nil {
			return err
		}
	}
}

func showAll(ctx context.Context, records *topics.Unpacker, from int64, show func(*kgo.Record) error) error {
	for !records.Done() && ctx.Err() == nil {
		window, err := records.Window(from)
		if err != nil {
			return err
		}
		for _, r := range window {
			if err := show(r); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}
