// Package topics sets up auditsink's Kafka topics, and builds and reads their
// records. What it publishes has always been stored in Postgres first.
//
// It is not meant for other programs: it takes types of internal/, and may
// change in any release.
package topics

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/platform/config"
)

// cleanupPolicies gives each topic the policy that it is created with.
func cleanupPolicies(t config.Topics) map[string]string {
	policies := map[string]string{t.Events: "compact", t.Latest: "compact", t.Checkpoints: "compact", t.DeadLetters: "delete"}
	for _, input := range t.Inputs() {
		policies[input] = "delete"
	}
	return policies
}

// CleanupPolicy returns the cleanup.policy that one of our topics must have.
func CleanupPolicy(names config.Topics, topic string) string { return cleanupPolicies(names)[topic] }

// Ordered reports whether a topic must have one partition. With more, a
// correction and a later redaction could apply in reverse, and checkpoints
// would have no order.
func Ordered(names config.Topics, topic string) bool {
	return topic == names.Internal || topic == names.Checkpoints
}

// Ensure creates the topics that are missing, or refuses to go on without them.
// It also refuses an internal topic that would not keep requests in order.
func Ensure(ctx context.Context, admin *kadm.Client, t config.Topics) error {
	policies := cleanupPolicies(t)
	names := slices.Sorted(maps.Keys(policies))
	metadata, err := admin.Metadata(ctx, names...)
	if err != nil {
		return fmt.Errorf("describe the topics %s: %w", strings.Join(names, ", "), err)
	}
	var missing []error
	for _, topic := range metadata.Topics.Sorted() {
		name, policy := topic.Topic, policies[topic.Topic]
		if n := len(topic.Partitions); name == t.Internal && n > 1 {
			return outage.Fatalf("topic %s has %d partitions, so its requests could apply out of order: create it anew with one", name, n)
		}
		if !errors.Is(topic.Err, kerr.UnknownTopicOrPartition) {
			continue
		}
		partitions, replicas := t.Partitions, t.Replicas
		if Ordered(t, name) {
			partitions = 1
		}
		if !t.Create {
			missing = append(missing, outage.Fatalf("topic %s does not exist: create it with cleanup.policy=%s and %d partitions, or allow --create-topics", name, policy, partitions))
			continue
		}
		if replicas == 0 {
			replicas = int16(min(3, len(metadata.Brokers)))
		}
		configs := map[string]*string{"cleanup.policy": &policy}
		if name == t.Events || name == t.Latest {
			// Until then, a value that was redacted is still in the log's older record.
			configs["max.compaction.lag.ms"] = new(strconv.FormatInt(t.CompactionLag.Milliseconds(), 10))
		}
		if replicas >= 3 {
			configs["min.insync.replicas"] = new("2")
		}
		if _, err := admin.CreateTopic(ctx, partitions, replicas, configs, name); err != nil && !errors.Is(err, kerr.TopicAlreadyExists) {
			return fmt.Errorf("create topic %s: %w", name, err)
		}
	}
	return errors.Join(missing...)
}

// settings are a topic's configuration.
type settings map[string]string

func (s settings) number(key string, otherwise int64) int64 {
	if n, err := strconv.ParseInt(s[key], 10, 64); err == nil {
		return n
	}
	return otherwise
}

// describe returns the settings of the topics that we write, and refuses a
// cleanup policy that would lose records or keep superseded ones.
func describe(ctx context.Context, admin *kadm.Client, t config.Topics) (map[string]settings, error) {
	names := []string{t.Events, t.Latest, t.DeadLetters, t.Internal, t.Checkpoints}
	all, err := readSettings(ctx, admin, names...)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if have, want := all[name]["cleanup.policy"], CleanupPolicy(t, name); strings.TrimSpace(have) != want {
			return nil, outage.Fatalf("topic %[1]s has cleanup.policy=%[2]s and needs %[3]s: run "+
				"`kafka-configs.sh --bootstrap-server BROKER --alter --topic %[1]s --add-config cleanup.policy=%[3]s`", name, have, want)
		}
	}
	return all, nil
}

// RetentionReach returns the time up to which retention may have removed a
// topic's records. Both the topic's retention and auditsink's count; keep is the
// latter, or 0 if there is none.
func RetentionReach(ctx context.Context, admin *kadm.Client, topic string, keep time.Duration) (time.Time, error) {
	all, err := readSettings(ctx, admin, topic)
	if err != nil {
		return time.Time{}, err
	}
	now := time.Now()
	if all[topic].number("retention.bytes", -1) >= 0 {
		return now, nil
	}
	var reach int64 // in milliseconds, as retention.ms may not fit a Duration
	if ms := all[topic].number("retention.ms", -1); ms >= 0 {
		reach = max(reach, now.UnixMilli()-ms)
	}
	if keep > 0 {
		reach = max(reach, now.Add(-keep).UnixMilli())
	}
	return time.UnixMilli(reach), nil
}

func readSettings(ctx context.Context, admin *kadm.Client, names ...string) (map[string]settings, error) {
	resources, err := admin.DescribeTopicConfigs(ctx, names...)
	if err != nil {
		return nil, fmt.Errorf("read the settings of topics %s: %w", strings.Join(names, ", "), err)
	}
	all := map[string]settings{}
	for _, resource := range resources {
		if resource.Err != nil {
			return nil, fmt.Errorf("read the settings of topic %s: %w", resource.Name, resource.Err)
		}
		topic := settings{}
		for _, c := range resource.Configs {
			topic[c.Key] = c.MaybeValue()
		}
		all[resource.Name] = topic
	}
	return all, nil
}
