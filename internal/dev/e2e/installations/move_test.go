package installations

import (
	"cmp"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/sink/binding"
)

// startCluster returns the brokers of a second cluster, which is always a fake.
func startCluster(t *testing.T, id string) []string {
	cluster, err := devstack.StartFakeKafka(kfake.ClusterID(id))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(cluster.Close)
	return cluster.ListenAddrs()
}

// moved returns the deployment as it is on another cluster, where it has no topics yet.
func moved(t *testing.T, d *rig.Deployment, clusterID string) *rig.Deployment {
	to := deploy(t, rig.Config{Brokers: startCluster(t, clusterID), DatabaseURL: d.Config.DatabaseURL, Env: d.Config.Env})
	to.Names, to.Registry = d.Names, d.Registry
	return to
}

// mirror copies the committed records and the group's offsets, as a mirroring tool does.
func mirror(t *testing.T, from, to *rig.Deployment) {
	for topic, policy := range map[string]string{
		from.Commands[0]: "delete", from.Internal: "delete", from.DeadLetters: "delete",
		from.Events: "compact", from.Latest: "compact", from.Group + ".checkpoints.v1": "compact", binding.ClaimsTopic: "compact",
	} {
		to.CreateTopic(topic, 1, "cleanup.policy="+policy)
		for _, r := range from.Read(topic) {
			to.Must(to.Client.ProduceSync(t.Context(), &kgo.Record{Topic: topic, Key: r.Key, Value: r.Value, Headers: r.Headers, Timestamp: r.Timestamp}).FirstErr())
		}
	}
	fetched, err := from.Admin.FetchOffsets(t.Context(), from.Group)
	from.Must(cmp.Or(err, fetched.Error()))
	var offsets kadm.Offsets
	fetched.Each(func(o kadm.OffsetResponse) {
		offsets.Add(kadm.Offset{Topic: o.Topic, Partition: o.Partition, At: o.At, LeaderEpoch: -1, Metadata: o.Metadata})
	})
	to.Must(to.Admin.CommitAllOffsets(t.Context(), from.Group, offsets))
}

// drained returns a signed deployment that has stored 5 commands, and is stopped.
func drained(t *testing.T) (d *rig.Deployment, key string) {
	d = deploy(t, rig.Config{})
	key = withKey(t, d)
	running := d.Start(key)
	send(d, 5)
	d.Verify()
	running.Stop()
	return d, key
}

func assertMoved(t *testing.T, to *rig.Deployment, key string, events, published int) {
	t.Helper()
	running := to.Start(key)
	awaitRecorded(to, "cluster")
	to.Drain()
	running.Stop()
	rig.Equal(t, "events", rig.Value[int](to, producersEvents), events)
	rig.Equal(t, "events on the topic, with the move's own", len(to.Read(to.Events)), published+1)
	to.Run("verify", "--key", key[len("--signing-key-file="):]+".pub")
}

func TestAMoveToAMirrorRepeatsNothing(t *testing.T) {
	t.Parallel()
	for name, sameID := range map[string]bool{"another id": false, "the same id": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d, key := drained(t)
			id := "mirror"
			if sameID {
				id = rig.Value[string](d, `SELECT cluster_id FROM audit.binding`)
			}
			to := moved(t, d, id)
			mirror(t, d, to)
			refused(t, to, []string{key}, "cluster")
			rig.Contains(t, to.Try("", "rebind", "--reason=x", key).Stderr, "--start=first", "--start=end")
			rig.Contains(t, rebind(t, to, key, "--start=end"), d.Commands[0]+"/0/5")
			send(to, 3)
			assertMoved(t, to, key, 8, 8)
			if !sameID {
				refused(t, d, []string{key}, "cluster")
			}
		})
	}
}

func TestAMoveToEmptyTopicsLosesNothing(t *testing.T) {
	t.Parallel()
	d, key := drained(t)
	to := moved(t, d, "new")
	refused(t, to, []string{key}, "cluster")
	to.CreateTopic(d.Commands[0], 1)
	send(to, 7)
	rig.Contains(t, to.Try("", "rebind", "--reason=x", "--start=end", key).Stderr, "may skip new commands")
	rebind(t, to, key, "--start=first")
	assertMoved(t, to, key, 12, 7)
}

func TestAMoveCanStartInTheMiddleOfAMirror(t *testing.T) {
	t.Parallel()
	d, key := drained(t)
	send(d, 4) // which the old cluster keeps unread
	to := moved(t, d, "mirror")
	mirror(t, d, to)
	rig.Contains(t, to.Try("", "rebind", "--reason=x", "--start-at", d.Commands[0]+"/0/10", key).Stderr, "outside the log")
	rebind(t, to, key, "--start-at", d.Commands[0]+"/0/5")
	assertMoved(t, to, key, 9, 9)
}
