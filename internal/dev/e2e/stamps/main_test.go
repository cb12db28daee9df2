// Package stamps tests time stamps through the binary, with `openssl ts` as the
// authority and as an independent verifier.
package stamps

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// world is a deployment with a key, which trusts one authority.
type world struct {
	*rig.Deployment
	t   *testing.T
	tsa *authority
	key string
}

func newWorld(t *testing.T) *world {
	t.Parallel()
	w := &world{t: t, tsa: newAuthority(t), key: filepath.Join(t.TempDir(), "key")}
	w.Deployment = rig.New(t, rig.Config{Partitions: 2})
	w.Run("keygen", w.key)
	return w
}

// flags are those of an instance that stamps every second.
func (w *world) flags(urls string, more ...string) []string {
	return append([]string{
		"--workers=1", "--signing-key-file", w.key, "--checkpoint-heartbeat=1s",
		"--timestamp-urls", urls, "--timestamp-roots", w.tsa.roots, "--timestamp-interval=1s",
	}, more...)
}

// store sends an event, and waits until a stamp covers it.
func (w *world) store(account string) {
	w.t.Helper()
	w.Send(w.Command(rig.Viewed(account)))
	w.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.events JOIN audit.ledger USING (batch_id) JOIN audit.stamps ON size > seq WHERE target_id = $1)`, account)
}

func (w *world) exec(sql string, args ...any) {
	w.t.Helper()
	_, err := w.DB.Exec(w.t.Context(), sql, args...)
	w.Must(err)
}

// expect runs a command that must exit with code, and print text.
func (w *world) expect(code int, text string, args ...string) string {
	w.t.Helper()
	result := w.Try("", args...)
	output := result.Stdout + result.Stderr
	if result.Code != code || !strings.Contains(output, text) {
		w.t.Errorf("%s exited with %d, want %d and %q:\n%s", args[0], result.Code, code, text, output)
	}
	return output
}

func (w *world) verify(code int, text string, more ...string) {
	w.t.Helper()
	w.expect(code, text, append([]string{"verify", "--no-published", "--key", w.key + ".pub", "--timestamp-roots", w.tsa.roots}, more...)...)
}
