package binding

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditsink/auditsink/sink/postgres"
)

// Report is what an inspection found.
type Report struct {
	Findings []Finding
	// Unclaimable means that the claims topic may not be read, or is missing and will not be created.
	Unclaimable bool

	database postgres.Installation
	cluster  string
	// topics are those of the settings that exist.
	topics map[string]kmsg.MetadataResponseTopic
	// compacted are the command topics that are, and undescribed those whose settings may not be read.
	compacted, undescribed []string
}

// Bound reports whether the database has a binding.
func (r *Report) Bound() bool { return r.database.Binding != nil }

// AllowedCompaction returns the command topics that are compacted with an operator's consent.
func (r *Report) AllowedCompaction() []string {
	return slices.DeleteFunc(slices.Clone(r.compacted), func(topic string) bool { return !r.allowsCompaction(topic) })
}

func (r *Report) allowsCompaction(topic string) bool {
	return r.Bound() && slices.Contains(r.database.Binding.CompactedInputs, topic)
}

func (r *Report) has(cause Cause) bool {
	return slices.ContainsFunc(r.Findings, func(f Finding) bool { return f.Cause == cause })
}

// Inspect compares the settings, the database and the cluster. It writes to
// neither, and works on a database that is not migrated yet.
func (s Setup) Inspect(ctx context.Context) (*Report, error) {
	for {
		r, err := s.look(ctx)
		if err != nil {
			return nil, err
		}
		owners, err := s.readClaims(ctx)
		if r.Unclaimable = errors.Is(err, errNoClaims); err != nil && !r.Unclaimable {
			return nil, err
		}
		used, err := s.usedByOthers(ctx, r, owners)
		if err != nil {
			return nil, err
		}
		r.Findings = slices.Concat(r.Findings, s.claimedByOthers(owners, r.database.Ledger), used)
		if r.database.Signed && !s.hasKey() && (!r.Bound() || !r.database.Binding.Keyless) {
			r.Findings = append(r.Findings, Finding{
				Cause: Key, Problem: "this ledger has been signed, and no signing key is set, so new statements would look forged",
				Fix: "set --signing-key-file (AUDITSINK_SIGNING_KEY_FILE)",
			})
		}
		if len(r.Findings) == 0 {
			return r, nil
		}
		// What looks like a stranger's may be the work of an instance that has just started on this database.
		if now, err := s.Store.Installation(ctx); err != nil || reflect.DeepEqual(now, r.database) {
			return r, err
		}
	}
}

// look compares the database's binding with the settings and the cluster's metadata.
func (s Setup) look(ctx context.Context) (r *Report, err error) {
	r = new(Report)
	if r.database, err = s.Store.Installation(ctx); err != nil {
		return nil, err
	}
	t := s.Settings.Topics
	if r.cluster, r.topics, err = s.describe(ctx, append(t.Inputs(), t.Events, t.Latest, t.DeadLetters, t.Checkpoints)...); err != nil {
		return nil, err
	}
	if problem := s.otherCluster(r); problem != "" {
		r.Findings = append(r.Findings, Finding{
			Cause: Cluster, Name: r.cluster, Problem: problem + ". Commands that were copied to it would be stored again",
			Fix: "correct --kafka-brokers or --database-url, or move as docs/installations.md describes",
		})
	}
	for _, m := range s.members() {
		if b := r.database.Binding; b != nil && b.Names[m.setting] != m.name {
			r.Findings = append(r.Findings, Finding{
				Cause: m.kind, Name: m.name, Problem: fmt.Sprintf("this database belongs with %s %s, and --%s is %s", m.kind, b.Names[m.setting], m.setting, m.name),
				Fix: fmt.Sprintf("set --%s=%s, or correct --database-url", m.setting, b.Names[m.setting]),
			})
		}
	}
	return r, s.findCompacted(ctx, r)
}

// describe returns the cluster's id, and those of the topics that exist. It
// bypasses the client's cache, which may be of another cluster.
func (s Setup) describe(ctx context.Context, names ...string) (cluster string, existing map[string]kmsg.MetadataResponseTopic, err error) {
	request := kmsg.NewPtrMetadataRequest()
	for _, name := range names {
		request.Topics = append(request.Topics, kmsg.MetadataRequestTopic{Topic: &name})
	}
	response, err := request.RequestWith(ctx, s.Kafka)
	if err != nil {
		return "", nil, fmt.Errorf("describe the cluster: %w", err)
	}
	if response.ClusterID == nil {
		return "", nil, errors.New("the broker does not know its cluster's id yet")
	}
	existing = map[string]kmsg.MetadataResponseTopic{}
	for _, topic := range response.Topics {
		if err := kerr.ErrorForCode(topic.ErrorCode); err == nil {
			existing[*topic.Topic] = topic
		} else if !errors.Is(err, kerr.UnknownTopicOrPartition) {
			return "", nil, fmt.Errorf("describe topic %s: %w", *topic.Topic, err)
		}
	}
	return *response.ClusterID, existing, nil
}

// otherCluster says why this is not the database's cluster, or returns "".
//
// The id alone would not do. A database from before the binding has none, and
// clusters that were made from one template share theirs. One input topic that is
// still the same shows that the others were only re-created.
func (s Setup) otherCluster(r *Report) string {
	if b := r.database.Binding; b != nil && b.Cluster != r.cluster {
		return fmt.Sprintf("this database belongs with Kafka cluster %s, and the brokers are of cluster %s", b.Cluster, r.cluster)
	}
	var replaced []string
	for _, name := range s.Settings.Topics.Inputs() {
		if ids := r.database.Topics[name]; slices.Contains(ids, r.topics[name].TopicID) {
			return ""
		} else if len(ids) > 0 {
			replaced = append(replaced, name)
		}
	}
	if len(replaced) == 0 {
		return ""
	}
	return fmt.Sprintf("by their ids, cluster %s has none of the topics that this database has read (%s), so it is another cluster or a mirror",
		r.cluster, strings.Join(replaced, ", "))
}

func (s Setup) findCompacted(ctx context.Context, r *Report) error {
	resources, err := s.admin().DescribeTopicConfigs(ctx, s.Settings.Topics.Commands...)
	if err != nil && !errors.Is(err, kerr.TopicAuthorizationFailed) {
		return fmt.Errorf("read the settings of the command topics: %w", err)
	}
	if err != nil {
		r.undescribed = s.Settings.Topics.Commands
		return nil
	}
	for _, topic := range resources {
		if errors.Is(topic.Err, kerr.TopicAuthorizationFailed) {
			r.undescribed = append(r.undescribed, topic.Name)
		} else if topic.Err != nil && !errors.Is(topic.Err, kerr.UnknownTopicOrPartition) {
			return fmt.Errorf("read the settings of topic %s: %w", topic.Name, topic.Err)
		}
		for _, setting := range topic.Configs {
			if setting.Key != "cleanup.policy" || !strings.Contains(setting.MaybeValue(), "compact") {
				continue
			}
			if r.compacted = append(r.compacted, topic.Name); !r.allowsCompaction(topic.Name) {
				r.Findings = append(r.Findings, Finding{
					Cause: Compact, Name: topic.Name,
					Problem: fmt.Sprintf("topic %s has cleanup.policy=%s, so Kafka removes commands that share a key before they are read", topic.Name, setting.MaybeValue()),
					Fix:     "run `kafka-configs.sh --bootstrap-server BROKER --alter --topic " + topic.Name + " --add-config cleanup.policy=delete`",
				})
			}
		}
	}
	return nil
}
