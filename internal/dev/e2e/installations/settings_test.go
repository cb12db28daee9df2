package installations

import (
	"strconv"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestADatabaseKeepsItsGroupAndTopics(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{})
	running := d.Start()
	send(d, 5)
	d.Verify()
	running.Stop()
	refused(t, d, []string{"--events-topic", d.Events + "2"}, "topic", "--events-topic="+d.Events)
	old := d.Group
	d.Group, d.Internal = old+"2", old+"2.internal.v1"
	refused(t, d, nil, "group", "--group="+old)

	t.Log("a request waits on the old internal topic")
	d.Send(rig.Record{Topic: old + ".internal.v1", Value: []byte("{}")}.Refused("impersonation", ""))
	rig.Contains(t, d.Try("", "rebind", "--reason=x").Stderr, "requests wait on topic "+old)
	d.Internal = old + ".internal.v1"
	rebind(t, d, "--internal-topic", d.Internal)
	send(d, 5)
	d.Start("--internal-topic", d.Internal)
	awaitRecorded(d, "group")
	d.Verify()
	rig.Contains(t, d.Run("rebind", "--internal-topic", d.Internal), "nothing to rebind")
}

func TestACompactedCommandTopicIsRefused(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{})
	setPolicy := func(policy string) {
		altered, err := d.Admin.AlterTopicConfigs(t.Context(), []kadm.AlterConfig{{Name: "cleanup.policy", Value: &policy}}, d.Commands[0])
		d.Must(err)
		d.Must(altered[0].Err)
	}
	for i, policy := range []string{"compact", "compact,delete"} {
		topic := "compacted." + d.Group + strconv.Itoa(i)
		d.CreateTopic(topic, 1, "cleanup.policy="+policy)
		refused(t, d, []string{"--command-topics", d.Commands[0] + "," + topic}, "compact", topic, "cleanup.policy=delete")
	}
	assertUntouched(t, d)

	running := d.Start()
	running.MayEnd()
	setPolicy("compact")
	rig.Equal(t, "exit code", running.Wait(), 1)
	rig.Contains(t, running.Log(), "compact: ")
	rebind(t, d)
	d.Start()
	awaitRecorded(d, "compact")
	rig.Contains(t, d.Run("check", "--timeout=1m"), "as an operator has allowed")
}

func TestASignedLedgerNeedsItsKey(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{})
	key := withKey(t, d)
	d.Start().Stop()
	running := d.Start(key)
	d.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.checkpoints)`)
	running.Stop()
	refused(t, d, nil, "key", "--signing-key-file")

	rebind(t, d)
	running = d.Start()
	awaitRecorded(d, "key")
	running.Stop()

	t.Log("the permission ends when the key is back")
	d.Start(key).Stop()
	refused(t, d, nil, "key")
}
