package stamps

import (
	"crypto/rand"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/evidence/stamp"
)

func TestStampsAreEvidence(t *testing.T) {
	w := newWorld(t)
	p := w.Start(w.flags(serve(t, w.tsa.answering(nil)))...)
	for _, account := range []string{"first", "second", "third"} {
		w.store(account)
	}
	p.Stop()

	w.verify(0, "time-stamped up to statement 3 of 3")
	w.verify(0, "time stamps were not checked", "--timestamp-roots=")
	w.verify(2, "must hold whole certificates", "--timestamp-roots", w.key+".pub")
	w.checkExport()
	w.checkBundles()
	w.checkTampering()
}

// checkExport runs the openssl command that `ledger stamp` prints.
func (w *world) checkExport() {
	name := filepath.Join(w.t.TempDir(), "newest")
	_, command, _ := strings.Cut(w.Run("ledger", "stamp", name), "To check: openssl")
	args := strings.Fields(strings.Replace(command, "ROOTS.pem", w.tsa.roots, 1))
	if out, err := exec.Command("openssl", args...).CombinedOutput(); err != nil || !strings.Contains(string(out), "Verification: OK") {
		w.t.Errorf("openssl %s: %v\n%s", args, err, out)
	}
	w.verify(0, "Intact", "--checkpoint", name+".txt")
	w.Must(os.WriteFile(name+".txt", []byte("another text\n"), 0o600))
	if out, _ := exec.Command("openssl", args...).CombinedOutput(); !strings.Contains(string(out), "imprint mismatch") {
		w.t.Errorf("openssl did not refuse another text:\n%s", out)
	}
}

// bundle returns an account's bundle without its stamp line, and that line's stamp.
func (w *world) bundle(account string) (lines []string, s stamp.Stamp) {
	for line := range strings.Lines(w.Run("prove", "--target-id", account)) {
		if strings.HasPrefix(line, `{"stamp":`) {
			w.Must(json.Unmarshal([]byte(line), &struct{ Stamp *stamp.Stamp }{&s}))
		} else {
			lines = append(lines, line)
		}
	}
	return lines, s
}

func (w *world) checkBundles() {
	lines, own := w.bundle("second")
	_, earlier := w.bundle("first")
	if want := rig.Value[string](w.Deployment, `SELECT note FROM audit.stamps WHERE size > 1 ORDER BY stamp_id LIMIT 1`); own.Checkpoint != want {
		w.t.Errorf("the bundle has the stamp of\n%s\nand the earliest that covers it is of\n%s", own.Checkpoint, want)
	}
	// The stamp goes before the statements, where their indexes are not yet known.
	with := func(stamps ...stamp.Stamp) string {
		text := lines[0]
		for _, s := range stamps {
			line, err := json.Marshal(map[string]any{"stamp": s})
			w.Must(err)
			text += string(line) + "\n"
		}
		path := filepath.Join(w.t.TempDir(), "bundle")
		w.Must(os.WriteFile(path, []byte(text+strings.Join(lines[1:], "")), 0o600))
		return "--bundle=" + path
	}
	whole := filepath.Join(w.t.TempDir(), "bundle")
	w.Run("prove", "--target-id", "second", "-o", whole)
	w.verify(0, "all its events are time-stamped", "--bundle", whole, "--database-url=")
	w.verify(0, "time stamp was not checked", with(own), "--timestamp-roots=")
	w.verify(0, "has no time stamp", with())
	w.verify(1, "does not cover all", with(earlier))
	w.verify(1, "second time stamp", with(own, own))
	w.verify(1, "imprint of something else", with(stamp.Stamp{Checkpoint: own.Checkpoint, Token: earlier.Token, Proof: own.Proof}))
	w.verify(1, "contradicts", with(stamp.Stamp{Checkpoint: own.Checkpoint, Token: own.Token}))
	w.verify(1, "vouches for its signer", with(stamp.Stamp{Checkpoint: own.Checkpoint, Token: newAuthority(w.t).token(own.Checkpoint), Proof: own.Proof}))
}

func (w *world) checkTampering() {
	const newest = ` WHERE stamp_id = (SELECT max(stamp_id) FROM audit.stamps)`
	note := rig.Value[string](w.Deployment, `SELECT note FROM audit.stamps`+newest)
	token := rig.Value[[]byte](w.Deployment, `SELECT token FROM audit.stamps`+newest)
	day := rig.Value[time.Time](w.Deployment, `SELECT stamped_at FROM audit.stamps`+newest).UTC().Format("20060102")
	// A true stamp of a tree that this log never had.
	otherTree := strings.Replace(note, strings.Split(note, "\n")[2], strings.Repeat("A", 43)+"=", 1)
	otherToken := w.tsa.token(otherTree)
	opened, err := (&stamp.Stamp{Checkpoint: otherTree, Token: otherToken}).Open(nil)
	w.Must(err)

	w.exec(`CREATE TABLE public.kept AS SELECT * FROM audit.stamps`)
	for _, c := range []struct {
		finding, set string
		args         []any
	}{
		{"vouches for its signer", `token = $1`, []any{newAuthority(w.t).token(note)}},
		{"imprint of something else", `token = (SELECT token FROM audit.stamps ORDER BY stamp_id LIMIT 1)`, nil},
		{"token was altered", `token = $1`, []any{[]byte(strings.Replace(string(token), day, "20010101", 1))}},
		{"malformed", `token = $1`, []any{[]byte(rand.Text())}},
		{"its time was changed", `stamped_at = '-infinity'`, nil},
		{"its size or", `size = 1`, nil},
		{"checkpoint was changed", `note = 'x'`, nil},
		{"does not continue", `note = $1, token = $2, stamped_at = $3`, []any{otherTree, otherToken, opened.Time}},
	} {
		w.exec(`UPDATE audit.stamps SET `+c.set+newest, c.args...)
		w.verify(1, c.finding)
		w.exec(`TRUNCATE audit.stamps; INSERT INTO audit.stamps OVERRIDING SYSTEM VALUE SELECT * FROM public.kept`)
	}

	// A cut tail that nothing else in the database shows.
	w.exec(`DELETE FROM audit.events WHERE target_id = 'third'; DELETE FROM audit.ledger WHERE seq = 2; DELETE FROM audit.checkpoints WHERE size = 3`)
	w.verify(0, "Intact", "--timestamp-roots=")
	w.verify(1, "does not continue")
}
