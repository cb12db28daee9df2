package installations

import (
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/sasl/plain"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestWhatTheBrokersRefuseFailsTheCheck(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{})
	check := func(flag string, texts ...string) {
		t.Helper()
		result := d.Try("", "check", "--timeout=1m", flag)
		rig.Equal(t, "check's exit code with "+flag, result.Code, 1)
		rig.Contains(t, result.Stdout, texts...)
	}
	check("--topic-replicas=9", "cannot be created", "INVALID_REPLICATION_FACTOR")
	for flag, limit := range map[string]string{"--session-timeout=2h": "group.max.session.timeout.ms", "--transaction-timeout=2h": "transaction.max.timeout.ms"} {
		check(flag, limit)
		run := d.Try("", "run", flag)
		rig.Equal(t, "run's exit code with "+flag, run.Code, 1)
		rig.Contains(t, run.Stderr, limit)
	}
	d.Run("check", "--timeout=1m")
}

func TestWithoutTheOptionalACLsItWarnsAndGoesByWhatTheGroupHolds(t *testing.T) {
	t.Parallel()
	// The rig's names all start with "t". The topic "commands" may only be read.
	var acls []kfake.ACL
	for _, resource := range []kmsg.ACLResourceType{kmsg.ACLResourceTypeTopic, kmsg.ACLResourceTypeGroup, kmsg.ACLResourceTypeTransactionalId} {
		acls = append(acls, kfake.ACL{Resource: resource, Name: "t", Pattern: kmsg.ACLResourcePatternTypePrefixed, Operation: kmsg.ACLOperationAll, Allow: true})
	}
	acls = append(acls, kfake.ACL{Resource: kmsg.ACLResourceTypeTopic, Name: "commands", Pattern: kmsg.ACLResourcePatternTypeLiteral, Operation: kmsg.ACLOperationRead, Allow: true})
	cluster, err := devstack.StartFakeKafka(kfake.EnableSASL(), kfake.EnableACLs(), kfake.SeedTopics(1, "commands"),
		kfake.Superuser("PLAIN", "admin", "secret"), kfake.User("PLAIN", "sink", "secret", acls...))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(cluster.Close)
	config := rig.Config{
		Brokers: cluster.ListenAddrs(), Kafka: []kgo.Opt{kgo.SASL(plain.Auth{User: "admin", Pass: "secret"}.AsMechanism())},
		Env: []string{"AUDITSINK_KAFKA_SASL=plain", "AUDITSINK_KAFKA_USERNAME=sink", "AUDITSINK_KAFKA_PASSWORD=secret"},
	}
	d := deploy(t, config)
	d.Commands = []string{"commands"}
	running := d.Start()
	send(d, 3)
	d.Verify()
	rig.Contains(t, running.Log(), "auditsink.claims.v1 is missing or not allowed", "allow DescribeConfigs")
	rig.Contains(t, d.Run("check", "--timeout=1m"), "auditsink.claims.v1 is missing or not allowed")
	refused(t, deploy(t, config), []string{"--group", d.Group}, "group", "it has offsets")
}
