//go:build realkafka

package redaction_test

import (
	"bytes"
	"context"
	"fmt"
	"os/exec"
	"testing"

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

// Nothing is written after the redaction, and a broker compacts only segments that a write has closed.
func TestTheValueLeavesAQuietPartition(t *testing.T) {
	if !testenv.RealKafka() {
		t.Fatal("this needs a real broker: run make test-kafka")
	}
	t.Parallel()
	s := newFixture(t)
	const lag = "--topic-compaction-lag=15s"
	instance := s.start(lag)
	c := withEmail("cust-1", "ada@example.com")
	s.store(c)
	s.Run(s.redactArgs("--event", c.ID, "--field=detail.email")...)
	s.Drain()
	instance.Stop()
	written := len(s.Read(s.Events))
	status := s.as(s.redactor, "redact", "status")
	s.expect(1, status, "waiting until", "topic "+s.Events+" has 1 older records", "topic "+s.Latest+" has 1 older records")

	t.Log("an instance that knows nothing of the redaction sees it through")
	s.start(lag)
	s.Await("the older records to go", func(context.Context) error {
		for _, topic := range []string{s.Events, s.Latest} {
			for _, r := range s.Read(topic) {
				if bytes.Contains(r.Value, []byte("ada@")) {
					return fmt.Errorf("%s has the value at offset %d", topic, r.Offset)
				}
			}
		}
		return nil
	})
	if now := len(s.Read(s.Events)); now != written-1 {
		t.Errorf("the events topic had %d records, and has %d: want only the older one gone", written, now)
	}
	s.expect(0, status, "!waiting")
	s.expectEmailRedacted(c)
	s.Verify()
	s.Run("reconcile")
}
