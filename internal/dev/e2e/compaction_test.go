//go:build realkafka

package e2e

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestAfterTheBrokersCompactionLatestEqualsSQL(t *testing.T) {
	if !testenv.RealKafka() {
		t.Fatal("this needs a real broker: run make test-kafka")
	}
	d := deploy(t, rig.Config{})
	for _, topic := range []string{d.Events, d.Latest} {
		d.CreateTopic(topic, 1, "cleanup.policy=compact", "segment.ms=500", "min.cleanable.dirty.ratio=0.001")
	}
	d.Start()
	const rounds, each = 5, 1000
	published := map[int64]bool{}
	for seed := range uint64(rounds) {
		d.Must(d.Stream(t.Context(), d.Traffic(seed, each)))
		d.Drain()
		for _, r := range d.Read(d.Latest) {
			published[r.Offset] = true
		}
	}
	targets := d.Verify().Targets
	if len(published) <= targets {
		t.Fatalf("%d records for %d targets leave nothing to compact", len(published), targets)
	}

	d.Await("one record for each target", func(context.Context) error {
		// The broker compacts only closed segments, and closes one only on a write.
		d.Send(d.Command(rig.Viewed("ticker")))
		held := 0
		for _, r := range d.Read(d.Latest) {
			if !strings.HasSuffix(string(r.Key), "ticker") {
				held++
			}
		}
		if held != targets {
			return fmt.Errorf("there are %d for %d targets", held, targets)
		}
		return nil
	})
	t.Logf("%d records were compacted to %d; %s", len(published), targets, d.Verify())
}
