//go:build realkafka

package faults

import (
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestThreeBrokersLoseALeaderAndTheCoordinator(t *testing.T) {
	t.Parallel()
	newWorld(t, *seed, 3, rig.Config{Env: []string{withRules}}).runFaults(brokerKinds)
}
