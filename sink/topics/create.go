package topics

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// Spec says how a topic is created.
type Spec struct {
	Name, Policy string
	Partitions   int32
	Replicas     int16
	// compactionLag is 0 where the broker's default will do.
	compactionLag time.Duration
}

// SpecOf returns how one of our topics is created.
func SpecOf(t config.Topics, name string, replicas int16) Spec {
	spec := Spec{Name: name, Policy: CleanupPolicy(t, name), Partitions: t.Partitions, Replicas: replicas}
	// Alerts are few, and are easiest to read in order.
	if Ordered(t, name) || t.WithAlerts && name == t.Alerts {
		spec.Partitions = 1
	}
	if name == t.Events || name == t.Latest {
		// Until then, a value that was redacted is still in the log's older record.
		spec.compactionLag = t.CompactionLag
	}
	return spec
}

func (s Spec) configs() map[string]*string {
	configs := map[string]*string{"cleanup.policy": &s.Policy}
	if s.compactionLag > 0 {
		configs["max.compaction.lag.ms"] = new(strconv.FormatInt(s.compactionLag.Milliseconds(), 10))
	}
	if s.Replicas >= 3 {
		configs["min.insync.replicas"] = new("2")
	}
	return configs
}

// Create creates the topic, unless another instance just has.
func (s Spec) Create(ctx context.Context, admin *kadm.Client) error {
	return s.outcome(admin.CreateTopics(ctx, s.Partitions, s.Replicas, s.configs(), s.Name))
}

// Validate asks the brokers whether Create would succeed, and creates nothing.
func (s Spec) Validate(ctx context.Context, admin *kadm.Client) error {
	return s.outcome(admin.ValidateCreateTopics(ctx, s.Partitions, s.Replicas, s.configs(), s.Name))
}

func (s Spec) outcome(responses kadm.CreateTopicResponses, err error) error {
	if response := responses[s.Name]; err == nil && response.Err != nil {
		err = fmt.Errorf("%w %s", response.Err, response.ErrMessage)
	}
	if err == nil || errors.Is(err, kerr.TopicAlreadyExists) {
		return nil
	}
	return fmt.Errorf("create topic %s with %d replicas: %w", s.Name, s.Replicas, err)
}

// Replicas returns the replicas of a topic that is to be created: --topic-replicas,
// or else three, or as many as the cluster has brokers.
//
// Metadata lists only the brokers that are up. One that is down still shows as a
// replica of other topics, and a KRaft controller still accepts a replica for it.
func Replicas(ctx context.Context, admin *kadm.Client, t config.Topics, missing string) (int16, error) {
	const wanted = 3
	if t.Replicas > 0 {
		return t.Replicas, nil
	}
	metadata, err := admin.BrokerMetadata(ctx)
	if err == nil && len(metadata.Brokers) < wanted {
		metadata, err = admin.Metadata(ctx)
	}
	if err != nil {
		return 0, fmt.Errorf("count the brokers: %w", err)
	}
	brokers := len(metadata.Brokers)
	metadata.Topics.EachPartition(func(p kadm.PartitionDetail) { brokers = max(brokers, len(p.Replicas)) })
	for replicas := int16(wanted); int(replicas) > brokers; replicas-- {
		responses, err := admin.ValidateCreateTopics(ctx, 1, replicas, nil, missing)
		if err != nil {
			return 0, fmt.Errorf("count the brokers: %w", err)
		}
		if responses.Error() == nil {
			return replicas, nil
		}
	}
	return int16(min(wanted, brokers)), nil
}
