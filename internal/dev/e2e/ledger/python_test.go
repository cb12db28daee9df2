//go:build realkafka

package ledger_test

import "os/exec"

// It needs no real Kafka, but make test-kafka is what installs Python's packages.
func init() {
	bundleVerifiers["verify_bundle.py"] = func(s *deployment, key, bundle string) (int, string) {
		const root = "../../../../"
		cmd := exec.CommandContext(s.t.Context(), root+".cache/venv/bin/python", root+"examples/python/verify_bundle.py", key, bundle)
		out, err := cmd.CombinedOutput()
		if cmd.ProcessState == nil {
			s.t.Fatalf("%v: run make test-kafka", err)
		}
		return cmd.ProcessState.ExitCode(), string(out)
	}
}
