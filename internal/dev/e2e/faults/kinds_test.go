package faults

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"syscall"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// kind is a kind of fault that a random run draws from.
type kind struct {
	name string
	// weight is its share of the faults. Slow kinds have less.
	weight int
	// target is the longest that a recovery may take, if there is one.
	target time.Duration
	// inject causes the fault, calls w.recovers when the clock should start,
	// and leaves two instances running.
	inject func(*world)
}

const (
	afterRestart = 5 * time.Second
	afterLoss    = 20 * time.Second
)

var kinds = []kind{
	{"kill -9 at a random time", 12, afterRestart, func(w *world) {
		i := w.pickInstance()
		w.lasts(300 * time.Millisecond)
		i.Kill()
		i.relaunch()
		w.recovers()
	}},
	{"kill -9 at a durability boundary", 24, afterRestart, func(w *world) {
		i := w.pickInstance()
		i.crash(w.boundary())
		i.relaunch()
		w.recovers()
	}},
	{"A request or its reply lost at a boundary", 20, 0, func(w *world) {
		w.pickInstance().catch(w.boundary()).Drop()
		w.recovers()
	}},
	{"All connections cut", 8, 0, func(w *world) {
		w.pickInstance().Cut()
		w.recovers()
	}},
	{"Slow connections", 4, 0, func(w *world) {
		i := w.pickInstance()
		i.Slow(200 * time.Millisecond)
		w.lasts(2 * time.Second)
		i.Slow(0)
		w.recovers()
	}},
	{"An instance joins, and another leaves", 4, 0, func(w *world) {
		old := w.pickInstance()
		w.instances[0] = w.launchNew()
		w.instances[0].AwaitLog(`"started"`)
		w.lasts(time.Second)
		old.Stop()
		w.recovers()
	}},
	{"kill -9, and the instance never returns", 2, afterLoss, func(w *world) {
		w.pickInstance().crash(w.boundary())
		w.recovers()
		w.instances[0] = w.launchNew()
	}},
	{"Frozen at a boundary past its session", 1, afterLoss, func(w *world) { w.freeze(w.boundary()) }},
	{"Frozen inside COPY past its session", 1, afterLoss, func(w *world) { w.freeze(insideCopy) }},
	{"Postgres stopped with -m immediate", 2, 0, func(w *world) {
		w.Must(w.postgres.Stop(devstack.StopImmediate))
		w.Must(w.postgres.Start(w.t.Context()))
		w.DB.Reset()
		w.recovers()
	}},
	{"Postgres restored from an older backup", 1, 0, func(w *world) {
		w.Must(w.postgres.Backup(w.t.Context()))
		w.passes(w.Group, w.Commands[0], 10) // so that there is something to lose
		restore(w.t, w.Deployment, w.postgres)
		w.recovers()
		w.Run("ledger", "resume", "--reason", "restored from a backup") // as docs/ledger.md says
		w.AwaitSQL(`SELECT count(*) = (SELECT count(*) FROM audit.ledger WHERE statement LIKE '%"resume":%')
			FROM audit.events WHERE target_id = (SELECT ledger_id::text FROM audit.installation)`)
	}},
	{"The group's offsets deleted", 1, 0, func(w *world) { w.whileStopped(deleteOffsets) }},
	{"The group's offsets rewound", 1, 0, func(w *world) { w.whileStopped(rewindOffsets) }},
}

// brokerKinds need a cluster of three.
var brokerKinds = []kind{
	{"kill -9 of a partition's leader", 1, 0, func(w *world) {
		topic := []string{w.Commands[0], w.Events}[w.random.IntN(2)]
		topics, err := w.Admin.ListTopics(w.t.Context(), topic)
		w.Must(cmp.Or(err, topics.Error()))
		w.loseBroker(topics[topic].Partitions[0].Leader)
	}},
	{"kill -9 of the group's coordinator", 1, 0, func(w *world) {
		coordinator := w.Admin.FindGroupCoordinators(w.t.Context(), w.Group)[w.Group]
		w.Must(coordinator.Err)
		w.loseBroker(coordinator.NodeID)
	}},
}

// finalChecks run after the last fault. The first drains the deployment.
var finalChecks = []func(*world) (summary string){
	(*world).checkAlerts,
	func(w *world) string {
		r := w.Verify()
		return fmt.Sprintf("%s. %d lost, %d duplicated, %d valid records among the dead letters.",
			r, r.Lost.Count, r.Duplicated.Count, r.ValidRefused.Count)
	},
	func(w *world) string {
		w.Run("archive", "run")
		stored := rig.Value[int](w.Deployment, `SELECT count(*) FROM audit.events`)
		for _, of := range []string{"--published", "--archive=" + w.archive} {
			if got := w.verified(of); got != (verified{Events: stored}) {
				w.t.Errorf("verify %s found %+v, want %d events", of, got, stored)
			}
		}
		return fmt.Sprintf("`verify` found all %d events intact, in Postgres and in the archive.", stored)
	},
	func(w *world) string {
		stored := w.CheckLake(w.lake)
		w.verified("--lake")
		return fmt.Sprintf("The lake has each of the %d events once, and `verify` found it intact.", stored)
	},
}

type verified struct{ Events, Expired int }

// verified runs a verify that must pass.
func (w *world) verified(flag string) (counts verified) {
	w.Must(json.Unmarshal([]byte(w.Run("verify", "--key", w.key+".pub", "--json", flag)), &counts))
	return counts
}

func (w *world) boundary() rig.Boundary { return boundaries[w.random.IntN(len(boundaries))] }

func (w *world) freeze(at rig.Boundary) {
	i := w.pickInstance()
	trap := i.catch(at)
	i.Signal(syscall.SIGSTOP)
	w.recovers()
	trap.Release()
	i.Signal(syscall.SIGCONT)
}

func (w *world) whileStopped(change func(*rig.Deployment)) {
	for _, i := range w.instances {
		i.Stop()
	}
	awaitMembers(w.Deployment, 0)
	change(w.Deployment)
	for _, i := range w.instances {
		i.relaunch()
	}
	w.recovers()
}

// loseBroker brings the broker back only when records flow without it.
func (w *world) loseBroker(id int32) {
	w.Must(w.cluster.KillBroker(int(id)))
	w.recovers()
	w.Must(w.cluster.StartBroker(w.t.Context(), int(id)))
	w.Await("all replicas to be in sync", func(ctx context.Context) error {
		topics, err := w.Admin.ListTopicsWithInternal(ctx)
		topics.EachPartition(func(p kadm.PartitionDetail) {
			if len(p.ISR) < len(p.Replicas) {
				err = fmt.Errorf("%s/%d has only %v", p.Topic, p.Partition, p.ISR)
			}
		})
		return err
	})
}
