package faults

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// world is two instances under steady load, and the servers that faults may break.
type world struct {
	*rig.Deployment
	t        *testing.T
	random   *rand.Rand
	postgres *devstack.Postgres
	// cluster is nil where the brokers are not this test's to break.
	cluster   *devstack.Kafka
	instances [2]*instance
	hired     int
	// key is the ledger's, and archive and lake are folders.
	key, archive, lake string
	// recovery is what the last call of recovers measured.
	recovery time.Duration
}

func newWorld(t *testing.T, seed uint64, brokers int, config rig.Config) *world {
	w := &world{t: t, random: rand.New(rand.NewPCG(seed, 0)), postgres: ownPostgres(t)}
	if brokers > 0 {
		var err error
		if w.cluster, err = devstack.StartKafka(t.Context(), devstack.KafkaConfig{Brokers: brokers}); err != nil {
			t.Fatal(err)
		}
		closeAfter(t, w.cluster.Close)
		config.Brokers = w.cluster.Brokers()
	}
	config.DatabaseURL, config.Partitions = w.postgres.URL(), 8
	w.key, w.archive, w.lake = filepath.Join(t.TempDir(), "key"), t.TempDir(), t.TempDir()
	config.Env = append([]string{
		"AUDITSINK_SIGNING_KEY_FILE=" + w.key, "AUDITSINK_ARCHIVE_URL=" + w.archive, "AUDITSINK_ARCHIVE_MAX_AGE=5s",
		"AUDITSINK_LAKE_URL=" + w.lake,
	}, config.Env...)
	w.Deployment = deploy(t, config)
	w.Run("keygen", w.key)
	w.instances = [2]*instance{w.launchNew(), w.launchNew()}
	w.awaitWorkers()
	return w
}

// launchNew launches an instance under a new id.
func (w *world) launchNew() *instance {
	w.hired++
	return launch(w.Deployment, fmt.Sprint("instance-", w.hired))
}

// awaitWorkers waits until both instances are at work, with their two workers each.
func (w *world) awaitWorkers() {
	for _, i := range w.instances {
		i.AwaitReady()
	}
	awaitMembers(w.Deployment, 2*len(w.instances))
}

// pickInstance picks an instance, and moves it to the front.
func (w *world) pickInstance() *instance {
	if w.random.IntN(2) == 0 {
		w.instances[0], w.instances[1] = w.instances[1], w.instances[0]
	}
	return w.instances[0]
}

// lasts lets a fault, or the calm before it, go on for a random time.
func (w *world) lasts(atMost time.Duration) {
	time.Sleep(time.Duration(w.random.Int64N(int64(atMost))))
}

// load sends rate records a second, and a tenth as many failed logins. Its result ends that, once at least total are sent.
func (w *world) load(seed uint64, rate, total int) (finish func()) {
	var finishing atomic.Bool
	done := make(chan error, 1)
	go func() {
		began, sent, failedLogin := time.Now(), 0, w.failedLogins(seed)
		done <- w.Stream(w.t.Context(), func(yield func(rig.Record) bool) {
			for round := seed << 32; ; round++ {
				for r := range w.Traffic(round, total) {
					if w.t.Context().Err() != nil || finishing.Load() && sent >= total || !yield(r) || sent%10 == 0 && !yield(failedLogin()) {
						return
					}
					if sent++; sent%(rate/50+1) == 0 && !finishing.Load() {
						time.Sleep(time.Until(began.Add(time.Duration(sent) * time.Second / time.Duration(rate))))
					}
				}
			}
		})
	}()
	return func() {
		finishing.Store(true)
		w.Must(<-done)
	}
}

// recovers measures how long it takes from now until a new record of every
// partition is in both sinks, and the latest loop has read it back.
func (w *world) recovers() {
	began := time.Now()
	w.passes(w.Group, w.Commands[0], 1)
	w.passes(w.Group+".latest", w.Events, 0)
	w.recovery = time.Since(began)
}

// passes waits until a group is some offsets beyond where a topic now ends.
func (w *world) passes(group, topic string, beyond int64) {
	var ends kadm.ListedOffsets
	w.Await("the end of "+topic, func(ctx context.Context) (err error) {
		ends, err = w.Admin.ListEndOffsets(ctx, topic)
		return cmp.Or(err, ends.Error())
	})
	w.Await("group "+group+" to flow", func(ctx context.Context) error {
		committed, err := w.Admin.FetchOffsets(ctx, group)
		for _, end := range ends[topic] {
			if at, _ := committed.Lookup(topic, end.Partition); err == nil && max(at.At, 0) < end.Offset+beyond {
				return fmt.Errorf("partition %d is at %d of %d", end.Partition, at.At, end.Offset)
			}
		}
		return err
	})
}
