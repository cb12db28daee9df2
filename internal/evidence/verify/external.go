package verify

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/sink/topics"
)

// Saved reads checkpoint files, each of which one of the keys must have signed.
func Saved(keys ledger.Keys, paths []string) (saved []*ledger.Checkpoint, err error) {
	for _, path := range paths {
		note, err := ledger.ReadText(path)
		if err != nil {
			return nil, err
		}
		checkpoint, err := keys.OpenCheckpoint(note)
		if checkpoint == nil {
			err = fmt.Errorf("%w: it must hold what `auditsink ledger checkpoint` printed, in UTF-8", err)
		}
		if err != nil {
			return nil, fmt.Errorf("checkpoint %s: %w", path, err)
		}
		saved = append(saved, checkpoint)
	}
	return saved, nil
}

// WithTopic runs a verification, with options.Published read from the checkpoint
// topic. If the topic cannot be read, it still runs it, and
// returns that report together with the error.
func WithTopic(ctx context.Context, s *config.Settings, options Options, run func(Options) (*Report, error)) (*Report, error) {
	var topicErr error
	if options.Published, topicErr = readPublished(ctx, s, options.Keys); topicErr != nil {
		topicErr = fmt.Errorf("%w; --no-published checks the database alone", topicErr)
	}
	report, err := run(options)
	return report, errors.Join(err, topicErr)
}

// readPublished returns the newest checkpoint of each hour on the topic. It ignores
// records that none of the keys signed, since anyone may have produced those.
func readPublished(ctx context.Context, s *config.Settings, keys ledger.Keys) ([]*ledger.Checkpoint, error) {
	client, err := connect.Kafka(s.Kafka, kgo.RetryTimeout(5*time.Second))
	if err != nil {
		return nil, err
	}
	defer client.Close()
	newest := map[string]*ledger.Checkpoint{}
	topic := topics.Checkpoints{Client: client, Topic: s.Topics.Checkpoints}
	err = topic.ReadNew(ctx, func(note string) {
		if c, err := keys.OpenCheckpoint(note); err == nil && (newest[c.Hour()] == nil || c.Compare(newest[c.Hour()]) > 0) {
			newest[c.Hour()] = c
		}
	})
	return slices.Collect(maps.Values(newest)), err
}
