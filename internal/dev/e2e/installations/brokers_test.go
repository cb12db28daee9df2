package installations

import (
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestWhatTheBrokersRefuseFailsTheCheck(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{})
	check := func(flag string, texts ...string) {
		t.Helper()
		result := d.Try("", "check", "--timeout=1m", flag)
		rig.Equal(t, "check's exit code with "+flag, result.Code, 1)
		rig.Contains(t, result.Stdout, texts...)
	}
	check("--topic-replicas=9", "cannot be created", "INVALID_REPLICATION_FACTOR")
	for flag, limit := range map[string]string{"--session-timeout=2h": "group.max.session.timeout.ms", "--transaction-timeout=2h": "transaction.max.timeout.ms"} {
		check(flag, limit)
		run := d.Try("", "run", flag)
		rig.Equal(t, "run's exit code with "+flag, run.Code, 1)
		rig.Contains(t, run.Stderr, limit)
	}
	d.Run("check", "--timeout=1m")
}
