// Package stamps tests time stamps through the binary, with `openssl ts` as the
// authority and as an independent verifier.
package stamps

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/tsatest"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// deployment is a rig.Deployment with a signing key, which trusts one authority.
type deployment struct {
	*rig.Deployment
	t   *testing.T
	tsa *tsatest.Authority
	key string
}

func newDeployment(t *testing.T) *deployment {
	t.Parallel()
	d := &deployment{t: t, tsa: tsatest.New(t), key: filepath.Join(t.TempDir(), "key")}
	d.Deployment = rig.New(t, rig.Config{Partitions: 2})
	d.Run("keygen", d.key)
	return d
}

// flags are those of an instance that stamps every second.
func (d *deployment) flags(urls string, more ...string) []string {
	return append([]string{
		"--workers=1", "--signing-key-file", d.key, "--checkpoint-heartbeat=1s",
		"--timestamp-urls", urls, "--timestamp-roots", d.tsa.Roots, "--timestamp-interval=1s",
	}, more...)
}

// store sends an event, and waits until a stamp covers it.
func (d *deployment) store(account string) {
	d.t.Helper()
	d.Send(d.Command(rig.Viewed(account)))
	d.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.events JOIN audit.ledger USING (batch_id) JOIN audit.stamps ON size > seq WHERE target_id = $1)`, account)
}

func (d *deployment) exec(sql string, args ...any) {
	d.t.Helper()
	_, err := d.DB.Exec(d.t.Context(), sql, args...)
	d.Must(err)
}

// expect runs a command that must exit with code, and print text.
func (d *deployment) expect(code int, text string, args ...string) string {
	d.t.Helper()
	result := d.Try("", args...)
	output := result.Stdout + result.Stderr
	if result.Code != code || !strings.Contains(output, text) {
		d.t.Errorf("%s exited with %d, want %d and %q:\n%s", args[0], result.Code, code, text, output)
	}
	return output
}

func (d *deployment) verify(code int, text string, more ...string) {
	d.t.Helper()
	d.expect(code, text, append([]string{"verify", "--no-published", "--key", d.key + ".pub", "--timestamp-roots", d.tsa.Roots}, more...)...)
}
