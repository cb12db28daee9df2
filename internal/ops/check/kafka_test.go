package check

import (
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/platform/config"
)

func TestMissingACLsAreNamed(t *testing.T) {
	allow := func(resource kmsg.ACLResourceType, name string, operation kmsg.ACLOperation) kfake.ACL {
		return kfake.ACL{Resource: resource, Name: name, Pattern: kmsg.ACLResourcePatternTypeLiteral, Operation: operation, Allow: true}
	}
	const topic, group, transaction = kmsg.ACLResourceTypeTopic, kmsg.ACLResourceTypeGroup, kmsg.ACLResourceTypeTransactionalId
	cluster, err := devstack.StartFakeKafka(kfake.EnableSASL(), kfake.EnableACLs(), kfake.SeedTopics(1, "commands", "events"),
		kfake.User("PLAIN", "sink", "secret",
			allow(topic, "*", kmsg.ACLOperationRead),
			allow(group, "g", kmsg.ACLOperationRead),
			allow(transaction, "g.one.latest", kmsg.ACLOperationWrite), allow(transaction, "g.one.ingest-0", kmsg.ACLOperationDescribe)))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(cluster.Close)
	s := &config.Settings{Topics: testTopics, Ingest: config.Ingest{Workers: 2}}
	s.Topics.Create, s.Topics.Partitions = true, 1
	s.Kafka = config.Kafka{Brokers: cluster.ListenAddrs(), Group: "g", InstanceID: "one", SessionTimeout: time.Minute, TransactionTimeout: time.Minute}
	s.Kafka.SASL, s.Kafka.Credentials = config.SASLPlain, config.Credentials{Username: "sink", Password: "secret"}

	var got []string
	for _, result := range runPart(t, checkKafka, s).Results {
		if result.Level == Failed && result.Fix != "" {
			got = append(got, result.Subject)
		}
	}
	want := []string{
		"topic internal",               // It may not be created.
		"topic events", "topic events", // It lacks Write and DescribeConfigs.
		"topic latest", "topic dead", "topic checkpoints",
		"group g.latest", "transactional id g.one.ingest-0", "transactional id g.one.ingest-1",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got the failures %q, want %q", got, want)
	}
}

func TestAProbeIsAllowedOnlyIfTheBrokerGotPastTheACL(t *testing.T) {
	for err, want := range map[error]string{
		kerr.UnknownMemberID:          "ok ",
		kerr.InvalidProducerIDMapping: "ok ",
		kerr.GroupAuthorizationFailed: "failed .* --operation Read --group g$",
		kerr.CoordinatorNotAvailable:  "unknown ",
	} {
		r := new(Report)
		r.addProbeResult("group g", "Read", "--group g", err)
		assertResults(t, r, want)
	}
}
