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
	if t.WithAlerts {
		policies[t.Alerts] = "compact"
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

// Missing returns the topics that Ensure would create, and changes nothing. It
// refuses to go on without topics that are not to be created, and with ones that
// would lose records or their order.
func Missing(ctx context.Context, admin *kadm.Client, t config.Topics) (missing []string, err error) {
	names := slices.Sorted(maps.Keys(cleanupPolicies(t)))
	metadata, err := admin.Metadata(ctx, names...)
	if err != nil {
		return nil, fmt.Errorf("describe the topics %s: %w", strings.Join(names, ", "), err)
	}
	var written []string
	var refusals []error
	for _, topic := range metadata.Topics.Sorted() {
		switch name, n := topic.Topic, len(topic.Partitions); {
		case name == t.Internal && n > 1:
			return nil, outage.Fatalf("topic %s has %d partitions, so its requests could apply out of order: create it anew with one", name, n)
		case errors.Is(topic.Err, kerr.UnknownTopicOrPartition) && t.Create:
			missing = append(missing, name)
		case errors.Is(topic.Err, kerr.UnknownTopicOrPartition):
			spec := SpecOf(t, name, 0)
			refusals = append(refusals, outage.Fatalf("topic %s does not exist: create it with cleanup.policy=%s and %d partitions, or allow --create-topics", name, spec.Policy, spec.Partitions))
		case !slices.Contains(t.Commands, name):
			written = append(written, name)
		}
	}
	if len(refusals) > 0 || len(written) == 0 {
		return missing, errors.Join(refusals...)
	}
	_, err = describeTopics(ctx, admin, t, written...)
	return missing, err
}

// Ensure creates the topics that are missing, with the refusals of Missing.
func Ensure(ctx context.Context, admin *kadm.Client, t config.Topics) error {
	missing, err := Missing(ctx, admin, t)
	if err != nil || len(missing) == 0 {
		return err
	}
	replicas, err := Replicas(ctx, admin, t, missing[0])
	if err != nil {
		return err
	}
	for _, name := range missing {
		if err := SpecOf(t, name, replicas).Create(ctx, admin); err != nil {
			return err
		}
	}
	return nil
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
	if t.WithAlerts {
		names = append(names, t.Alerts)
	}
	return describeTopics(ctx, admin, t, names...)
}

func describeTopics(ctx context.Context, admin *kadm.Client, t config.Topics, names ...string) (map[string]settings, error) {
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
