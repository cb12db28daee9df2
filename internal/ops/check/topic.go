package check

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/topics"
)

// topicCheck checks one topic.
type topicCheck struct {
	*Report
	settings *config.Settings
	client   *kgo.Client
	name     string
}

func (c *topicCheck) addResult(level Level, detail, fix string) {
	c.add(level, "topic "+c.name, detail, fix)
}

func (c *topicCheck) alterCommand(setting string) string {
	return "kafka-configs.sh --bootstrap-server BROKER --alter --topic " + c.name + " --add-config " + setting
}

// isWritten reports whether auditsink writes to the topic.
func (c *topicCheck) isWritten() bool { return !slices.Contains(c.settings.Topics.Commands, c.name) }

func (c *topicCheck) requiredOperations() (operations []kmsg.ACLOperation) {
	if c.name != c.settings.Topics.Latest {
		operations = append(operations, kmsg.ACLOperationRead)
	}
	if c.isWritten() {
		operations = append(operations, kmsg.ACLOperationWrite, kmsg.ACLOperationDescribeConfigs)
	}
	return operations
}

// aclNames are as kafka-acls.sh spells them.
var aclNames = map[kmsg.ACLOperation]string{
	kmsg.ACLOperationRead: "Read", kmsg.ACLOperationWrite: "Write", kmsg.ACLOperationDescribeConfigs: "DescribeConfigs",
}

func (c *topicCheck) run(ctx context.Context) {
	request := kmsg.NewPtrMetadataRequest()
	request.Topics, request.IncludeTopicAuthorizedOperations = []kmsg.MetadataRequestTopic{{Topic: &c.name}}, true
	response, err := request.RequestWith(ctx, c.client)
	topic := kmsg.MetadataResponseTopic{ErrorCode: kerr.UnknownServerError.Code}
	if err == nil {
		if len(response.Topics) == 1 {
			topic = response.Topics[0]
		}
		err = kerr.ErrorForCode(topic.ErrorCode)
	}
	switch {
	case errors.Is(err, kerr.UnknownTopicOrPartition):
		c.checkMissing(ctx)
		return
	case errors.Is(err, kerr.TopicAuthorizationFailed):
		topic.AuthorizedOperations = 0
	case err != nil:
		c.addResult(Unknown, err.Error(), "check again")
		return
	}

	before := len(c.Results)
	if topic.AuthorizedOperations == math.MinInt32 {
		c.addResult(Unknown, "the broker does not say which operations are allowed", "compare its ACLs with docs/security.md")
	} else {
		for _, operation := range c.requiredOperations() {
			if topic.AuthorizedOperations&(1<<operation) == 0 {
				c.addDenied("topic "+c.name, aclNames[operation], "--topic "+c.name)
			}
		}
	}
	if err != nil {
		return
	}
	if topic.TopicID == [16]byte{} {
		c.addResult(Failed, "has no topic id", "use Kafka 3.1 or later")
	}
	if n := len(topic.Partitions); n != 1 && topics.Ordered(c.settings.Topics, c.name) {
		c.addResult(Failed, fmt.Sprintf("has %d partitions and needs one", n), "create it anew with --partitions 1")
	}
	configs := c.configs(ctx)
	c.checkReplicas(topic.Partitions, configs)
	if configs != nil {
		c.checkConfigs(configs)
	}
	if len(c.Results) == before {
		c.addResult(OK, fmt.Sprintf("permissions and settings are right, partitions: %d", len(topic.Partitions)), "")
	}
}

func (c *topicCheck) checkMissing(ctx context.Context) {
	t := c.settings.Topics
	create := "kafka-topics.sh --bootstrap-server BROKER --create --topic " + c.name + " --config cleanup.policy=" + topics.CleanupPolicy(t, c.name)
	if topics.Ordered(t, c.name) {
		create += " --partitions 1"
	}
	if !t.Create {
		c.addResult(Failed, "does not exist", create)
		return
	}
	admin := kadm.NewClient(c.client)
	replicas, err := topics.Replicas(ctx, admin, t, c.name)
	if err == nil {
		err = topics.SpecOf(t, c.name, replicas).Validate(ctx, admin)
	}
	if err != nil {
		c.addResult(Failed, "does not exist, and cannot be created: "+err.Error(), create)
		return
	}
	c.addResult(Warning, "does not exist yet", "`auditsink run` will create it; check again after that")
}

// configs returns the topic's settings, or nil if they cannot be read.
func (c *topicCheck) configs(ctx context.Context) map[string]string {
	resources, err := kadm.NewClient(c.client).DescribeTopicConfigs(ctx, c.name)
	configs := map[string]string{}
	for _, resource := range resources {
		err = errors.Join(err, resource.Err)
		for _, setting := range resource.Configs {
			configs[setting.Key] = strings.TrimSpace(setting.MaybeValue())
		}
	}
	switch {
	case err == nil:
		return configs
	case !errors.Is(err, kerr.TopicAuthorizationFailed):
		c.addResult(Unknown, "read its settings: "+err.Error(), "check again")
	case !c.isWritten():
		c.addResult(Warning, "its settings may not be read, and were not checked", aclCommand("DescribeConfigs", "--topic "+c.name))
	}
	return nil
}

func (c *topicCheck) checkReplicas(partitions []kmsg.MetadataResponseTopicPartition, configs map[string]string) {
	required, _ := strconv.Atoi(configs["min.insync.replicas"]) // 0 if unknown
	replicas := math.MaxInt
	var unavailable []int32
	for _, p := range partitions {
		replicas = min(replicas, len(p.Replicas))
		if p.Leader < 0 || len(p.ISR) < required {
			unavailable = append(unavailable, p.Partition)
		}
	}
	slices.Sort(unavailable)
	switch {
	case required > replicas:
		c.addResult(Failed, fmt.Sprintf("min.insync.replicas=%d is above the replication factor of %d", required, replicas),
			c.alterCommand("min.insync.replicas="+strconv.Itoa(max(1, replicas-1))))
	case len(unavailable) > 0:
		c.addResult(Failed, fmt.Sprintf("partitions %v have no leader, or too few replicas in sync", unavailable), "bring their brokers back")
	case replicas < 3:
		c.addResult(Warning, fmt.Sprintf("a replication factor of %d does not outlast a broker", replicas), "raise it to 3 with kafka-reassign-partitions.sh")
	case required == 1:
		c.addResult(Warning, "with min.insync.replicas=1, an acknowledged record may be on one broker alone", c.alterCommand("min.insync.replicas=2"))
	}
}

func (c *topicCheck) checkConfigs(configs map[string]string) {
	// A compacted command topic is checkBinding's to report, as an operator can allow it.
	if have, want := configs["cleanup.policy"], topics.CleanupPolicy(c.settings.Topics, c.name); have != want && c.isWritten() {
		c.addResult(Failed, "has cleanup.policy="+have+" and needs "+want, c.alterCommand("cleanup.policy="+want))
	}
	if configs["unclean.leader.election.enable"] == "true" {
		c.addResult(Failed, "an unclean leader election can drop acknowledged records", c.alterCommand("unclean.leader.election.enable=false"))
	}
	holdsEvents := c.name == c.settings.Topics.Events || c.name == c.settings.Topics.Latest
	if ms, err := strconv.ParseInt(configs["max.compaction.lag.ms"], 10, 64); holdsEvents && (err != nil || ms == math.MaxInt64) {
		c.addResult(Warning, "has no max.compaction.lag.ms, so a redacted value may stay in its log for ever",
			c.alterCommand("max.compaction.lag.ms="+strconv.FormatInt(c.settings.Topics.CompactionLag.Milliseconds(), 10)))
	}
	// Kafka's default is just above the default of --max-record-bytes.
	limit := c.settings.Ingest.MaxRecordBytes
	small := c.name == c.settings.Topics.Internal || c.name == c.settings.Topics.Checkpoints || c.name == c.settings.Topics.Alerts
	if size, err := strconv.Atoi(configs["max.message.bytes"]); err == nil && c.isWritten() && !small && size < limit {
		c.addResult(Warning, fmt.Sprintf("max.message.bytes=%d is below --max-record-bytes, so large records will not fit", size),
			c.alterCommand("max.message.bytes="+strconv.Itoa(limit+64<<10)))
	}
	const day = int64(24 * time.Hour / time.Millisecond)
	if ms, err := strconv.ParseInt(configs["retention.ms"], 10, 64); err == nil && configs["cleanup.policy"] == "delete" && ms >= 0 && ms < day {
		c.addResult(Warning, fmt.Sprintf("retention.ms=%d is under a day, which leaves little time to end an outage or restore Postgres", ms),
			c.alterCommand("retention.ms="+strconv.FormatInt(7*day, 10)))
	}
}
