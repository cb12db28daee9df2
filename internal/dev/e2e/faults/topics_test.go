package faults

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// send sends n new events to one partition, with a client that has no past.
func send(d *rig.Deployment, partition int32, n int) {
	records := make([]rig.Record, n)
	for i := range records {
		c := rig.Viewed(fmt.Sprint("acc-", i))
		if i%2 == 0 {
			c.ID = "" // only its place identifies it, and places come round again
		}
		records[i] = d.Command(c).On(partition)
	}
	d.SendWith(d.NewClient(), records...)
}

func TestTheInputTopicIsRecreated(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{Partitions: 1})
	recreate := func(records int) {
		_, err := d.Admin.DeleteTopic(t.Context(), d.Commands[0])
		d.Must(err)
		d.Admin = kadm.NewClient(d.NewClient())
		d.CreateTopic(d.Commands[0], 1)
		send(d, 0, records)
	}
	one := launch(d, "one")
	one.AwaitReady()
	send(d, 0, 10)
	d.Verify()

	t.Log("under a running instance")
	recreate(30)
	d.Verify()

	t.Log("after a crash that left a batch unpublished")
	d.Client.PurgeTopicsFromClient(d.Commands[0])
	one.crash(afterCommit, d.Command(rig.Viewed("acc-1")))
	recreate(90)
	one.relaunch()
	d.Verify()
}

func TestPartitionsAreAddedToTheInput(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{Partitions: 1})
	d.Start()
	flows(d)
	added, err := d.Admin.UpdatePartitions(t.Context(), 3, d.Commands[0])
	d.Must(cmp.Or(err, added.Error()))
	d.Admin = kadm.NewClient(d.NewClient())
	d.Await("the new partitions", func(ctx context.Context) error {
		ends, err := d.Admin.ListEndOffsets(ctx, d.Commands[0])
		if err == nil && len(ends[d.Commands[0]]) != 3 {
			return fmt.Errorf("there are %d", len(ends[d.Commands[0]]))
		}
		return cmp.Or(err, ends.Error())
	})
	send(d, 1, 20)
	send(d, 2, 20)
	d.Verify()
}

func TestAnOutputTopicWithTheWrongCleanupPolicyIsRefused(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{})
	d.CreateTopic(d.Events, 1, "cleanup.policy=delete")
	refuses(t, d.Spawn("run"), d.Events, "--add-config cleanup.policy=compact")
}

func TestRetentionRemovedTheNextOffset(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{Partitions: 1})
	p := d.Start()
	send(d, 0, 10)
	d.Verify()
	p.Stop()

	send(d, 0, 20)
	var start kadm.Offsets
	start.AddOffset(d.Commands[0], 0, 25, -1)
	deleted, err := d.Admin.DeleteRecords(t.Context(), start)
	d.Must(cmp.Or(err, deleted.Error()))
	d.Input.Forget(func(at checker.Place) bool { return at.Offset >= 10 && at.Offset < 25 })

	refuses(t, d.Spawn("run"), d.Commands[0]+"/0: offsets 10 to 24 were deleted", "accept-gap")
	acceptGap(t, d, "10 24 false")
}

// A broker comes back with less of a partition than it had acknowledged.
func TestTheInputLogIsTruncated(t *testing.T) {
	t.Parallel()
	data, older := t.TempDir(), t.TempDir()
	cluster, err := devstack.StartFakeKafka(kfake.DataDir(data))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { cluster.Close() })
	d := deploy(t, rig.Config{Partitions: 1, Brokers: cluster.ListenAddrs()})
	whileDown := func(change func(log string)) {
		_, text, _ := net.SplitHostPort(d.Config.Brokers[0])
		port, _ := strconv.Atoi(text)
		cluster.Close()
		change(filepath.Join(data, "partitions", d.Commands[0]+"-0"))
		restarted, err := devstack.StartFakeKafka(kfake.DataDir(data), kfake.Ports(port))
		d.Must(err)
		cluster = restarted
	}
	send(d, 0, 10)
	whileDown(func(log string) { d.Must(os.CopyFS(older, os.DirFS(log))) })
	p := d.Start()
	send(d, 0, 20)
	d.Verify()

	p.MayEnd()
	whileDown(func(log string) {
		d.Must(os.RemoveAll(log))
		d.Must(os.CopyFS(log, os.DirFS(older)))
	})
	refuses(t, p, d.Commands[0]+"/0: offsets 10 to 29 were read, and then cut", "accept-gap")
	acceptGap(t, d, "10 29 true")
}

// acceptGap checks that the gap becomes an event, and that records flow again.
func acceptGap(t *testing.T, d *rig.Deployment, want string) {
	t.Helper()
	refuses(t, d.Spawn("accept-gap"), "--reason")
	d.Run("accept-gap", "--reason=ticket 7", "--operator=ops")
	send(d, 0, 40)
	d.Start("--session-timeout=3s")
	d.Verify()
	got := rig.Column[string](d, `SELECT concat_ws(' ', source_id, detail->>'reason', detail->>'firstOffset', detail->>'lastOffset', detail->>'truncated')
		FROM audit.events WHERE action = 'AUDITSINK_GAP_ACCEPTED'`)
	if want = "ops ticket 7 " + want; len(got) != 1 || got[0] != want {
		t.Errorf("the gap's events are %q, want one of %q", got, want)
	}
}
