package check

import (
	"maps"
	"testing"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditsink/auditsink/internal/platform/config"
)

func newTopicCheck(name string) *topicCheck {
	s := &config.Settings{Topics: testTopics, Ingest: config.Ingest{MaxRecordBytes: 1 << 20}}
	return &topicCheck{Report: new(Report), settings: s, name: name}
}

var testTopics = config.Topics{
	Commands: []string{"commands"}, Internal: "internal", Events: "events", Latest: "latest", DeadLetters: "dead", Checkpoints: "checkpoints",
}

func TestReplication(t *testing.T) {
	for _, c := range []struct {
		replicas, inSync int
		leader           int32
		required         string
		want             []string
	}{
		{3, 2, 0, "2", nil},
		{3, 3, 0, "", nil},
		{3, 3, 0, "1", []string{"warning .* --add-config min.insync.replicas=2$"}},
		{2, 2, 0, "2", []string{"warning .* replication factor of 2"}},
		{3, 1, 0, "2", []string{`failed .* partitions \[4\]`}},
		{3, 3, -1, "2", []string{`failed .* partitions \[4\]`}},
		{1, 1, 0, "5", []string{"failed .* min.insync.replicas=5 is above .* min.insync.replicas=1$"}},
	} {
		check := newTopicCheck("events")
		check.checkReplicas([]kmsg.MetadataResponseTopicPartition{
			{Partition: 4, Leader: c.leader, Replicas: make([]int32, c.replicas), ISR: make([]int32, c.inSync)},
		}, map[string]string{"min.insync.replicas": c.required})
		assertResults(t, check.Report, c.want...)
	}
}

func TestTopicSettings(t *testing.T) {
	compacted := map[string]string{"cleanup.policy": "compact", "max.compaction.lag.ms": "1000", "max.message.bytes": "1048588"}
	deleting := map[string]string{"cleanup.policy": "delete", "retention.ms": "86400000"}
	for _, c := range []struct {
		topic      string
		good       map[string]string
		key, value string
		want       []string
	}{
		{"events", compacted, "retention.ms", "1", nil},
		{"events", compacted, "cleanup.policy", "compact,delete", []string{"failed .* --topic events --add-config cleanup.policy=compact$"}},
		{"events", compacted, "unclean.leader.election.enable", "true", []string{"failed .* unclean"}},
		{"latest", compacted, "max.compaction.lag.ms", "9223372036854775807", []string{"warning .* a redacted value may stay"}},
		{"latest", compacted, "max.message.bytes", "2000", []string{"warning .* max.message.bytes=2000 is below"}},
		{"commands", deleting, "max.message.bytes", "2000", nil},
		{"internal", deleting, "max.message.bytes", "2000", nil},
		{"dead", deleting, "cleanup.policy", "compact", []string{"failed .* needs delete"}},
		{"dead", deleting, "retention.ms", "-1", nil},
		{"dead", deleting, "retention.ms", "86399999", []string{"warning .* is under a day"}},
	} {
		t.Run(c.topic+" "+c.key, func(t *testing.T) {
			check, configs := newTopicCheck(c.topic), maps.Clone(c.good)
			configs[c.key] = c.value
			check.checkConfigs(configs)
			assertResults(t, check.Report, c.want...)
		})
	}
}
