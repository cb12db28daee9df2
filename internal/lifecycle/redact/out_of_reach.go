package redact

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
)

// outOfReach describes the places that may still hold what the plan removes, and for how long.
func (p *Plan) outOfReach(ctx context.Context, s *config.Settings) (places []string) {
	if p.request.Void {
		return nil
	}
	limit := topicLimits(ctx, s)
	for _, topic := range s.Topics.Commands {
		places = append(places, fmt.Sprintf("input topic %s: the commands, until its retention passes (%s)", topic, limit(topic, "retention.ms")))
	}
	places = append(places, fmt.Sprintf("topic %s: copies of dead letters, until its retention passes (%s)",
		s.Topics.DeadLetters, limit(s.Topics.DeadLetters, "retention.ms")))
	for _, topic := range []string{s.Topics.Events, s.Topics.Latest} {
		places = append(places, fmt.Sprintf("topic %s: the older record of each key, until it is compacted (%s)", topic, limit(topic, "max.compaction.lag.ms")))
	}
	places = append(places, fmt.Sprintf("topic %s: the values of corrections, until its retention passes (%s)",
		s.Topics.Internal, limit(s.Topics.Internal, "retention.ms")))
	if p.Unsearched > 0 {
		places = append(places, fmt.Sprintf("%d encrypted dead letters, which were not searched: set --field-keys", p.Unsearched))
	}
	if s.Archive.URL != "" {
		places = append(places, "the archive: copies of it, and the older versions that a bucket keeps")
	}
	return append(places,
		"auditsink's own events: the recorded filters of searches, exports and holds may hold the value, and cannot be redacted",
		"Postgres: old row versions until they are vacuumed and overwritten, the write-ahead log, and backups",
		"whatever left before: consumers' own copies, exports and evidence bundles")
}

// topicLimits returns a function that describes a time limit in a topic's configuration.
// Redacting needs only Postgres, so a Kafka that cannot be reached is not an error here.
func topicLimits(ctx context.Context, s *config.Settings) func(topic, setting string) string {
	var configs kadm.ResourceConfigs
	if client, err := connect.Kafka(s.Kafka); err == nil {
		defer client.Close()
		ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
		defer cancel()
		configs, _ = kadm.NewClient(client).DescribeTopicConfigs(ctx, append(s.Topics.Inputs(), s.Topics.Events, s.Topics.Latest, s.Topics.DeadLetters)...)
	}
	return func(topic, setting string) string {
		resource, _ := configs.On(topic, nil)
		return describeLimit(resource.Configs, setting)
	}
}

// describeLimit describes one setting, in milliseconds, among a topic's configs.
// No configs at all means that Kafka could not be asked.
func describeLimit(configs []kadm.Config, setting string) string {
	if len(configs) == 0 {
		return "see its " + setting
	}
	for _, c := range configs {
		ms, err := strconv.ParseInt(c.MaybeValue(), 10, 64)
		if c.Key == setting && err == nil && ms >= 0 && ms <= math.MaxInt64/int64(time.Millisecond) {
			return setting + " is " + (time.Duration(ms) * time.Millisecond).String()
		}
	}
	return "which has no limit: set its " + setting
}
