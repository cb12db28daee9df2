// Package upgrade holds this tree's binary, called main here, to what each
// release has stored. docs/upgrading.md says what is promised.
package upgrade

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

// releases are the released commits, by their full hashes.
var releases = []string{
	"6819828f342a99454961ffd7e811a4198cf5307e",
}

func TestMain(m *testing.M) { testenv.Main(m) }

// site is a deployment with a signing key. It starts out on a release.
type site struct {
	*rig.Deployment
	t             *testing.T
	dir           string
	release, main string // the binaries
}

func forEachRelease(t *testing.T, config rig.Config, test func(*site)) {
	t.Parallel()
	for _, commit := range releases {
		t.Run(commit[:7], func(t *testing.T) {
			s := &site{t: t, dir: t.TempDir(), release: testenv.ReleaseBinary(t, commit), main: testenv.Binary(t)}
			s.Deployment = rig.New(t, config)
			s.use(s.release)
			s.Run("keygen", s.path("signing.key"))
			s.set("SIGNING_KEY_FILE="+s.path("signing.key"), "CHECKPOINT_HEARTBEAT=1s", "WORKERS=1")
			test(s)
		})
	}
}

// use chooses the binary of the processes to come.
func (s *site) use(binary string) { s.Config.Binary = binary }

// set adds variables for the processes to come, each without its prefix.
func (s *site) set(settings ...string) {
	for _, setting := range settings {
		s.Config.Env = append(s.Config.Env, "AUDITSINK_"+setting)
	}
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

// write replaces a file as a whole, so that no reload sees half of it.
func (s *site) write(name, text string) string {
	s.t.Helper()
	s.Must(os.WriteFile(s.path("draft"), []byte(text), 0o600))
	s.Must(os.Rename(s.path("draft"), s.path(name)))
	return s.path(name)
}

// awaitSealed waits until all that was sent is stored, sealed, and known to be published.
func (s *site) awaitSealed() {
	s.t.Helper()
	s.Drain()
	s.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.ledger_queue) AND NOT EXISTS (SELECT FROM audit.positions WHERE published_offset < next_offset)`)
}

// verifyArgs returns a command line that exits with 0 only if all is intact.
func (s *site) verifyArgs(more ...string) []string {
	return append([]string{"verify", "--key", s.path("signing.key.pub")}, more...)
}

func (s *site) count(from string, args ...any) int {
	s.t.Helper()
	return rig.Value[int](s.Deployment, "SELECT count(*) FROM "+from, args...)
}
