package stamps

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/tsatest"
)

func TestStampsAreEvidence(t *testing.T) {
	d := newDeployment(t)
	p := d.Start(d.flags(tsatest.Serve(t, d.tsa.Handler(nil)))...)
	for _, account := range []string{"first", "second", "third"} {
		d.store(account)
	}
	p.Stop()

	d.verify(0, "time-stamped up to statement 4 of 4")
	d.verify(0, "time stamps were not checked", "--timestamp-roots=")
	d.verify(2, "must hold whole certificates", "--timestamp-roots", d.key+".pub")
	d.checkExport()
	d.checkBundle()
	d.checkCutTail()
}

// checkExport runs the openssl command that `ledger stamp` prints.
func (d *deployment) checkExport() {
	name := filepath.Join(d.t.TempDir(), "newest")
	_, command, _ := strings.Cut(d.Run("ledger", "stamp", name), "To check: openssl")
	args := strings.Fields(strings.Replace(command, "ROOTS.pem", d.tsa.Roots, 1))
	if out, err := exec.Command("openssl", args...).CombinedOutput(); err != nil || !strings.Contains(string(out), "Verification: OK") {
		d.t.Errorf("openssl %s: %v\n%s", args, err, out)
	}
	d.verify(0, "Intact", "--checkpoint", name+".txt")
	d.Must(os.WriteFile(name+".txt", []byte("another text\n"), 0o600))
	if out, _ := exec.Command("openssl", args...).CombinedOutput(); !strings.Contains(string(out), "imprint mismatch") {
		d.t.Errorf("openssl did not refuse another text:\n%s", out)
	}
}

func (d *deployment) checkBundle() {
	bundle := filepath.Join(d.t.TempDir(), "bundle")
	d.Run("prove", "--target-id", "second", "-o", bundle)
	d.verify(0, "all its events are time-stamped", "--bundle", bundle, "--database-url=")
	d.verify(1, "vouches for its signer", "--bundle", bundle, "--timestamp-roots", tsatest.New(d.t).Roots)
}

// checkCutTail removes the last batch so cleanly that only its time stamp shows it.
func (d *deployment) checkCutTail() {
	d.cutTail(3)
	d.verify(0, "Intact", "--timestamp-roots=")
	d.verify(1, "does not continue")
}

// cutTail removes all but the first size statements, with their batches and events.
func (d *deployment) cutTail(size int) {
	d.exec(`WITH kept AS (SELECT batch_id FROM audit.ledger WHERE seq < $1 AND batch_id IS NOT NULL),
		events AS (DELETE FROM audit.events WHERE batch_id NOT IN (TABLE kept) RETURNING event_id),
		ids AS (DELETE FROM audit.event_ids WHERE event_id IN (TABLE events)),
		batches AS (DELETE FROM audit.batches WHERE batch_id NOT IN (TABLE kept)),
		statements AS (DELETE FROM audit.ledger WHERE seq >= $1), queued AS (DELETE FROM audit.ledger_queue)
		DELETE FROM audit.checkpoints WHERE size > $1`, size)
}
