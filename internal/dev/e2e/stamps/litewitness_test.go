//go:build realkafka

// The tag keeps the minute that litewitness takes to build out of `make test`.

package stamps

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/tsatest"
	"github.com/auditsink/auditsink/internal/dev/testenv/witnesstest"
)

const release = "6819828f342a99454961ffd7e811a4198cf5307e"

func (d *deployment) read(path string) string {
	data, err := os.ReadFile(path)
	d.Must(err)
	return string(data)
}

func (d *deployment) awaitMetric(p *rig.Process, name string, want float64) {
	d.t.Helper()
	d.Await(name, func(context.Context) error {
		if got := p.Metric(name); got != want {
			return fmt.Errorf("it is %v", got)
		}
		return nil
	})
}

func TestLitewitnessCosignsAndRefusesARewrite(t *testing.T) {
	d := newDeployment(t)
	w := witnesstest.StartLitewitness(t, "witness.example/w1")
	dir := t.TempDir()
	trust, bundle, archive := filepath.Join(dir, "trust"), filepath.Join(dir, "bundle"), filepath.Join(dir, "archive")
	witnesses := "--witnesses=" + w.Key + " " + w.URL
	flags := d.flags(tsatest.Serve(t, d.tsa.Handler(nil)), witnesses)
	verify := func(code int, text string, more ...string) {
		t.Helper()
		d.expect(code, text, append([]string{"verify", "--no-published", "--trust", trust}, more...)...)
	}

	// A witness that does not know the log holds up nothing, and says what it needs.
	p := d.Start(flags...)
	d.store("first")
	origin, _, _ := strings.Cut(d.Run("ledger", "checkpoint"), "\n")
	d.awaitMetric(p, `auditsink_job_failing{task="witness witness.example/w1"`, 1)
	d.expect(1, "add the origin "+origin, "status", witnesses)
	d.expect(0, "warning  witness witness.example/w1: it answered HTTP 403", append([]string{"check"}, flags...)...)
	d.Must(os.WriteFile(trust, fmt.Appendf(nil, "auditsink-trust 1\nkey %sorigin %s\nwitness %s %s\n%s", d.read(d.key+".pub"), origin, w.Key, w.URL, d.read(d.tsa.Roots)), 0o600))
	verify(2, "0 witnesses vouch")

	w.AddLog(origin, strings.TrimSpace(d.read(d.key+".pub")))
	cosigned := func(size int) {
		d.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.cosignatures WHERE split_part(note, E'\n', 2) = $1)`, fmt.Sprint(size))
	}
	d.exec(`UPDATE audit.cosignatures SET free_at = now() WHERE failure <> ''`)
	cosigned(2)
	d.store("second")
	d.Run("prove", "--target-id", "second", "-o", bundle)
	d.expect(0, "witness.example/w1 cosigned", "status", witnesses)
	d.expect(0, "ok       witness witness.example/w1: it has cosigned", append([]string{"check"}, flags...)...)
	d.Must(os.Mkdir(archive, 0o700))
	d.Run("archive", "run", "--archive-url", archive, "--signing-key-file", d.key)
	p.Stop()
	verify(0, "confirms now")
	verify(0, "all its events are time-stamped", "--bundle", bundle, "--database-url=")
	for _, offline := range [][]string{{"--bundle", bundle}, {"--archive", archive}} {
		verify(0, "the log is cosigned up to", offline...)
		d.expect(0, "cosignatures were not checked", append([]string{"verify", "--key", d.key + ".pub"}, offline...)...)
		released := exec.Command(testenv.ReleaseBinary(t, release), append([]string{"verify", "--key", d.key + ".pub"}, offline...)...)
		if out, err := released.CombinedOutput(); err != nil {
			t.Errorf("the release refuses %s: %v\n%s", offline, err, out)
		}
	}

	// The key's holder cuts the tail, with every trace of it in the database.
	d.cutTail(2)
	d.exec(`TRUNCATE audit.cosignatures, audit.stamps, audit.archives`)
	d.verify(0, "Intact")
	verify(1, "it knows another history")
	d.expect(1, "failed   witness", append([]string{"check"}, flags...)...)
	p = d.Start(flags...)
	d.awaitMetric(p, "auditsink_witnesses_forked", 1)
	p.AwaitLog("it knows another history")
	d.expect(1, "FORK: witness", "status", witnesses)
}
