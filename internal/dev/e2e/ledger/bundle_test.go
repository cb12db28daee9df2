package ledger_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
)

// bundleVerifiers return a verifier's exit code and output. With the tag
// realkafka, the one in Python is among them.
var bundleVerifiers = map[string]func(s *deployment, key, bundle string) (int, string){
	"auditsink": func(s *deployment, key, bundle string) (int, string) {
		r := s.Try("", "verify", "--key", key, "--bundle", bundle)
		return r.Code, r.Stdout + r.Stderr
	},
}

func TestBundles(t *testing.T) {
	t.Parallel()
	s, _ := sealedLog(t)
	odd, all := s.ids(`service = 'odd'`), s.ids("true")
	one := s.Run("prove", "--event", odd[0])
	bundles := map[string][]string{one: odd}
	for condition, filter := range map[string][]string{
		`service = 'accounts'`:                     {"--service", "accounts"},
		`target_id IN ('acc-1', 'acc-2')`:          {"--target-type", "account", "--target-id", "acc-1", "--target-id", "acc-2"},
		`source_meta->>'IP_ADDRESS' = '192.0.2.1'`: {"--attribute", "ip_address=192.0.2.1"},
	} {
		bundles[s.Run(append([]string{"prove"}, filter...)...)] = s.ids(condition)
	}
	for bundle, want := range bundles {
		shown := slices.DeleteFunc(slices.Clone(all), func(id string) bool { return !strings.Contains(bundle, id) })
		if slices.Sort(shown); len(want) == 0 || !slices.Equal(shown, slices.Sorted(slices.Values(want))) {
			t.Errorf("a bundle shows the events %q, want %q", shown, want)
		}
	}
	out := filepath.Join(t.TempDir(), "bundle")
	s.wantOutput(1, "no event matches", "prove", "--service", "' OR true --", "-o", out)
	s.wantOutput(1, "only 1 events can be proven", "prove", "--event", odd[0], "--event", uuid.NewString(), "-o", out)
	s.wantOutput(2, "say what to prove", "prove")
	if left, _ := os.ReadDir(filepath.Dir(out)); len(left) > 0 {
		t.Errorf("a failed prove left %v", left)
	}

	// From here on no server is named.
	s.Config.Env = []string{"AUDITSINK_DATABASE_URL=", "AUDITSINK_KAFKA_BROKERS=", "AUDITSINK_REGISTRY_URL="}
	s.verify(unchecked, "--bundle", s.file("not a bundle")).wantOutput("is no evidence bundle")
	for verifier, check := range bundleVerifiers {
		for bundle, events := range bundles {
			if code, out := check(s, s.key+".pub", s.file(bundle)); code != intact || !strings.Contains(out, fmt.Sprintf("Intact: %d events", len(events))) {
				t.Errorf("%s exited with %d for a bundle of %d events: %s", verifier, code, len(events), out)
			}
		}
		if code, out := check(s, newKey(t)+".pub", s.file(one)); code != tampered {
			t.Errorf("%s exited with %d for another key: %s", verifier, code, out)
		}
		// Package bundle has the remaining cases for auditsink's own verifier.
		if verifier == "auditsink" {
			continue
		}
		stamped := strings.Replace(one, "\n", "\n"+`{"stamp":{}}`+"\n", 1)
		if code, out := check(s, s.key+".pub", s.file(stamped)); code != intact || !strings.Contains(out, "does not check") {
			t.Errorf("%s exited with %d for a bundle with a time stamp: %s", verifier, code, out)
		}
		for name, altered := range ledgertest.AlteredBundles(t, one) {
			if code, out := check(s, s.key+".pub", s.file(altered)); code != tampered || strings.Contains(out, "Traceback") {
				t.Errorf("%s, %s: exit code %d: %s", verifier, name, code, out)
			}
		}
	}
}
