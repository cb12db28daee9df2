//go:build realkafka

package redaction_test

import (
	"bytes"
	"context"
	"fmt"
	"os/exec"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

// It needs no real Kafka, but make test-kafka is what installs Python's packages.
func init() {
	bundleVerifiers = append(bundleVerifiers, func(s *fixture, bundle string) {
		const root = "../../../../"
		cmd := exec.CommandContext(s.t.Context(), root+".cache/venv/bin/python", root+"examples/python/verify_bundle.py", s.key+".pub", bundle)
		if out, err := cmd.CombinedOutput(); err != nil {
			s.t.Fatalf("verify_bundle.py, which make test-kafka sets up: %v\n%s", err, out)
		}
	})
}

func TestTheBrokersCompactionRemovesTheValue(t *testing.T) {
	if !testenv.RealKafka() {
		t.Fatal("this needs a real broker: run make test-kafka")
	}
	t.Parallel()
	s := newFixture(t)
	s.start("--topic-compaction-lag=1s")
	c := withEmail("cust-1", "ada@example.com")
	s.store(c)
	s.Run(s.redactArgs("--event", c.ID, "--field=detail.email")...)
	s.Await("the older records to go", func(context.Context) error {
		// The broker compacts only closed segments, and a write closes one.
		s.Send(s.Command(rig.Viewed("ticker")))
		for _, topic := range []string{s.Events, s.Latest} {
			for _, r := range s.Read(topic) {
				if bytes.Contains(r.Value, []byte("ada@")) {
					return fmt.Errorf("%s has the value at offset %d", topic, r.Offset)
				}
			}
		}
		return nil
	})
	s.expectEmailRedacted(c)
	s.Verify()
	s.Run("reconcile")
}
