//go:build realkafka

package secured

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/sasl/plain"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

type acl = kmsg.CreateACLsRequestCreation

// manualACLs returns what the manual's blocks of commands with these titles allow.
func manualACLs(t *testing.T, titles ...string) (acls []acl) {
	t.Helper()
	for _, title := range titles {
		_, block, _ := strings.Cut(manualBlock(t, "sh", "# "+title+"\n"), "\n")
		for command := range strings.Lines(strings.ReplaceAll(block, "\\\n", "")) {
			acls = append(acls, parseACLs(t, command)...)
		}
	}
	return acls
}

func parseACLs(t *testing.T, command string) (acls []acl) {
	flags := map[string][]string{}
	for pair := range slices.Chunk(strings.Fields(command)[1:], 2) {
		flags[pair[0]] = append(flags[pair[0]], pair[1])
	}
	pattern, err := kmsg.ParseACLResourcePatternType(append(flags["--resource-pattern-type"], "literal")[0])
	must(t, err)
	for flag, kind := range map[string]kmsg.ACLResourceType{
		"--topic": kmsg.ACLResourceTypeTopic, "--group": kmsg.ACLResourceTypeGroup, "--transactional-id": kmsg.ACLResourceTypeTransactionalId,
	} {
		for _, name := range flags[flag] {
			for _, word := range flags["--operation"] {
				operation, err := kmsg.ParseACLOperation(word)
				must(t, err)
				acls = append(acls, acl{
					Principal: flags["--allow-principal"][0], Host: "*", PermissionType: kmsg.ACLPermissionTypeAllow,
					Operation: operation, ResourceType: kind, ResourceName: name, ResourcePatternType: pattern,
				})
			}
		}
	}
	return acls
}

// allow creates the ACLs under the deployment's names. A broker learns of
// changes in order, so they hold once it knows of a topic that is made later.
func allow(t *testing.T, d *rig.Deployment, acls []acl) {
	t.Helper()
	names := strings.NewReplacer("audit.commands.v1", d.Commands[0], "audit.events.v1", d.Events,
		"audit.latest-by-target.v1", d.Latest, "audit.dead-letters.v1", d.DeadLetters,
		"audit.checkpoints.v1", checkpoints(d), "auditsink", d.Group)
	request := kmsg.NewPtrCreateACLsRequest()
	for _, a := range acls {
		a.ResourceName = names.Replace(a.ResourceName)
		request.Creations = append(request.Creations, a)
	}
	response, err := request.RequestWith(t.Context(), d.Client)
	must(t, err)
	for _, result := range response.Results {
		must(t, kerr.ErrorForCode(result.ErrorCode))
	}
	d.CreateTopic(d.Group+".after-acls", 1)
}

func checkpoints(d *rig.Deployment) string { return d.Group + ".checkpoints.v1" }

func createTopics(d *rig.Deployment) {
	d.CreateTopic(checkpoints(d), 1, "cleanup.policy=compact")
	d.CreateTopic(d.Events, 1, "cleanup.policy=compact")
	d.CreateTopic(d.Latest, 1, "cleanup.policy=compact")
	d.CreateTopic(d.DeadLetters, 1)
	d.CreateTopic(d.Internal, 1)
}

// exercise takes an instance through all that uses Kafka: an event, a dead
// letter, an event of its own, a checkpoint and a refill. It ends at the first refusal.
func (k securedKafka) exercise(t *testing.T, d *rig.Deployment, flags ...string) (refusal string) {
	t.Helper()
	key := filepath.Join(t.TempDir(), "key")
	d.Run("keygen", key)
	d.Config.Env = append(d.Config.Env, "AUDITSINK_SIGNING_KEY_FILE="+key) // a later check needs it too
	flags = slices.Concat(flags, k.login("plain", "auditsink", right), []string{"--workers=1", "--checkpoint-heartbeat=1s"})
	sendEventAndDeadLetter(d)
	instance := d.Launch(flags...)
	reaches := func(events int) bool {
		d.Await("progress or a refusal", func(ctx context.Context) error {
			for line := range strings.Lines(instance.Log()) {
				if strings.Contains(line, "AUTHORIZATION_FAILED") {
					refusal = line
					return nil
				}
			}
			var stored int
			if err := d.DB.QueryRow(ctx, `SELECT count(*) FROM audit.events`).Scan(&stored); err != nil || stored < events {
				return fmt.Errorf("%d events are stored (%w)", stored, err)
			}
			// The sealer reads the topic only once it holds something.
			if ends, err := d.Admin.ListEndOffsets(ctx, checkpoints(d)); err != nil || ends[checkpoints(d)][0].Offset < 2 {
				return errors.Join(err, errors.New("there are not two checkpoints yet"))
			}
			behind, err := checker.Lagging(ctx, d.Admin, d.Names)
			if len(behind) > 0 {
				return errors.New(behind[0])
			}
			return err
		})
		return refusal == ""
	}
	if !reaches(1) {
		return refusal
	}
	d.Run("dead-letters", "discard", "--all")
	if !reaches(2) {
		return refusal
	}
	instance.Stop()
	if strings.Contains(instance.Log(), "could not leave") {
		return instance.Log()
	}
	// As a backup from before the first record would have it.
	execute(t, d.DB, `TRUNCATE audit.events, audit.event_ids, audit.dead_letters, audit.batches, audit.positions`)
	d.ForgetDerived()
	instance = d.Launch(flags...)
	reaches(2)
	instance.Kill()
	return refusal
}

func (k securedKafka) testACLsSuffice(t *testing.T) {
	t.Parallel()
	d := k.deploy(t)
	createTopics(d)
	allow(t, d, manualACLs(t, "run", "producer", "consumer"))
	if refusal := k.exercise(t, d, "--no-create-topics"); refusal != "" {
		t.Fatal(refusal)
	}
	for _, command := range []string{"accept-gap", "check", "reconcile"} {
		d.Run(append([]string{command}, k.login("plain", "auditsink", right)...)...)
	}
	if status := d.Try("", append([]string{"status"}, k.login("plain", "auditsink", right)...)...); !strings.Contains(status.Stdout, d.Commands[0]) {
		t.Errorf("status said %+v", status)
	}

	producer, consumer := k.login("plain", "payments", right), k.login("plain", "reports", right)
	produce, tail := []string{"produce", "--generate", "1"}, []string{"tail", "--limit", "1"}
	d.Run(slices.Concat(produce, producer)...)
	d.Run(slices.Concat(tail, consumer)...)
	assertFails(t, d, "TOPIC_AUTHORIZATION_FAILED", slices.Concat(produce, consumer)...)
	assertFails(t, d, "TOPIC_AUTHORIZATION_FAILED", slices.Concat(tail, producer)...)

	member := d.NewClient(kgo.SeedBrokers(k.Listener("SASL")...), kgo.DialTLSConfig(&tls.Config{RootCAs: k.authority.Pool()}),
		kgo.SASL(plain.Auth{User: "reports", Pass: right}.AsMechanism()), kgo.ConsumerGroup("reports"), kgo.ConsumeTopics(d.Events))
	ctx, cancel := context.WithTimeout(t.Context(), d.Config.Patience)
	defer cancel()
	must(t, cmp.Or(member.PollFetches(ctx).Err(), member.CommitUncommittedOffsets(ctx)))
}

func (k securedKafka) testEachACLIsNeeded(t *testing.T) {
	t.Parallel()
	all := manualACLs(t, "run")
	for i, missing := range all {
		t.Run(fmt.Sprint(missing.Operation, " ", missing.ResourceType, " ", missing.ResourceName), func(t *testing.T) {
			t.Parallel()
			d := k.deploy(t)
			createTopics(d)
			allow(t, d, slices.Delete(slices.Clone(all), i, i+1))
			if k.exercise(t, d) == "" {
				t.Error("auditsink does without it")
			}
		})
	}
	t.Run("CREATE", func(t *testing.T) {
		t.Parallel()
		d := k.deploy(t)
		allow(t, d, all)
		assertWaits(t, d, "TOPIC_AUTHORIZATION_FAILED", k.login("plain", "auditsink", right)...)
	})
}
