package stamps

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv/tsatest"
)

func TestFailOver(t *testing.T) {
	d := newDeployment(t)
	good := d.tsa.Handler(nil)
	urls := []string{tsatest.Serve(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })}
	urls = append(urls, tsatest.Serve(t, func(out http.ResponseWriter, r *http.Request) {
		if user, password, _ := r.BasicAuth(); user != "secret-user" || password != "secret,word" || r.URL.RequestURI() != "/secret?key=secret" {
			out.WriteHeader(http.StatusUnauthorized)
			return
		}
		good(out, r)
	}))
	for i, url := range urls {
		urls[i] = strings.Replace(url, "//", "//secret-user:secret%2Cword@", 1) + "/secret?key=secret"
	}
	p := d.Start(d.flags(strings.Join(urls, ","))...)
	d.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.stamps)`)
	d.verify(0, "the log is time-stamped")
	_, metrics := p.Get("/metrics")
	p.Stop()
	if !strings.Contains(p.Log(), "an authority gave no stamp") {
		t.Error("the log does not say that the first authority failed")
	}
	if strings.Contains(p.Log()+metrics, "secret") {
		t.Error("a part of a URL was printed")
	}
}

func TestInstancesShareTheWork(t *testing.T) {
	d := newDeployment(t)
	var asked atomic.Int32
	release := make(chan struct{})
	url := tsatest.Serve(t, func(out http.ResponseWriter, r *http.Request) {
		asked.Add(1)
		select {
		case <-release:
			d.tsa.Handler(nil)(out, r)
		case <-t.Context().Done():
		}
	})
	flags := d.flags(url, "--timestamp-timeout=80s")
	instances := []*rig.Process{d.Launch(flags...), d.Launch(flags...)}
	d.AwaitSQL(`SELECT turn > 0 FROM audit.stamp_lease`)

	// While the authority is silent, events are stored and sealed, and nobody else asks.
	d.Send(d.Command(rig.Viewed("meanwhile")))
	d.AwaitSQL(`SELECT count(*) >= 4 FROM audit.checkpoints WHERE size > (SELECT max(seq) FROM audit.ledger WHERE batch_id IS NOT NULL)`)
	for _, p := range instances {
		p.AwaitReady()
	}
	if n := asked.Load(); n != 1 {
		t.Errorf("the authority was asked %d times at once", n)
	}
	close(release)
	d.AwaitSQL(`SELECT count(*) >= 3 FROM audit.stamps`)

	// A checkpoint that the key did not sign is left alone.
	unsigned := "auditsink/v1/00000000-0000-4000-8000-000000000000/0\n1\n" + strings.Repeat("A", 43) + "=\ntime 2026-01-01T00:00:00Z\n\n— key AAAAAAAA\n"
	d.exec(`INSERT INTO audit.checkpoints OVERRIDING SYSTEM VALUE VALUES (1e9, 1, now(), $1)`, unsigned)
	for _, p := range instances {
		p.AwaitLog("left unstamped: it is not signed")
	}
	if stored := rig.Value[int32](d.Deployment, `SELECT count(*)::int FROM audit.stamps`); stored != asked.Load() {
		t.Errorf("%d stamps were asked for, and %d stored", asked.Load(), stored)
	}
	if rig.Value[bool](d.Deployment, `SELECT min(gap) < '1s' FROM (SELECT stored_at - lag(stored_at) OVER (ORDER BY stamp_id) gap FROM audit.stamps) s`) {
		t.Error("two stamps were made in one interval")
	}
}

func TestADeadInstancesLeaseRunsOut(t *testing.T) {
	d := newDeployment(t)
	p := d.Launch(d.flags(tsatest.Serve(t, tsatest.Hang), "--timestamp-timeout=2s")...)
	d.AwaitSQL(`SELECT turn % 2 = 1 FROM audit.stamp_lease`)
	p.Kill()
	d.Launch(d.flags(tsatest.Serve(t, d.tsa.Handler(nil)))...)
	d.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.stamps)`)
}

func TestIngestionPausesWithoutStamps(t *testing.T) {
	d := newDeployment(t)
	var down atomic.Bool
	flags := d.flags(tsatest.Serve(t, func(out http.ResponseWriter, r *http.Request) {
		if down.Load() {
			out.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		d.tsa.Handler(nil)(out, r)
	}), "--timestamp-pause-after=3s", "--instance-id=one")
	awaitPause := func(p *rig.Process) {
		d.Await("the pause to be the only problem", func(context.Context) error {
			if code, body := p.Get("/readyz"); code != http.StatusServiceUnavailable || strings.Count(body, "\n") != 1 ||
				!strings.HasPrefix(body, "ingestion is paused: no time stamp has succeeded") {
				return fmt.Errorf("/readyz answers %d: %s", code, body)
			}
			return nil
		})
		if p.Metric("auditsink_stamp_overdue") != 1 || p.Metric("auditsink_stamp_age_seconds") < 3 {
			t.Error("the metrics do not show a missed stamp")
		}
	}
	p := d.Start(flags...)
	d.store("before")
	down.Store(true)
	awaitPause(p)
	p.Stop()

	// Neither a restart nor a made-up stamp ends the pause.
	d.Send(d.Command(rig.Viewed("during")))
	d.exec(`INSERT INTO audit.stamps (size, stamped_at, stored_at, note, token) VALUES (1, now(), now() + '1 day', 'made up', '')`)
	p = d.Launch(flags...)
	awaitPause(p)
	d.AwaitSQL(`SELECT turn >= $1 FROM audit.stamp_lease`, rig.Value[int64](d.Deployment, `SELECT turn + 3 FROM audit.stamp_lease`))
	if n := rig.Value[int](d.Deployment, `SELECT count(*) FROM audit.events WHERE target_id = 'during'`); n != 0 {
		t.Error("an event was stored during the pause")
	}

	down.Store(false)
	p.AwaitReady()
	d.Verify()
}

func TestBadSettings(t *testing.T) {
	d := newDeployment(t)
	url := tsatest.Serve(t, tsatest.Hang)
	for text, flags := range map[string][]string{
		"item 2 of --timestamp-urls":  {"--timestamp-urls", strings.Replace(url, "//", "//user:secret/word@", 1)},
		"TIMESTAMP_ROOTS is not set":  {"--timestamp-roots="},
		"SIGNING_KEY_FILE is not set": {"--signing-key-file="},
		"is no certificate":           {"--timestamp-roots", d.tsa.Dir + "/signer.key"},
		"pause-after must be 0":       {"--timestamp-pause-after=2s"},
	} {
		result := d.Try("", append([]string{"run"}, d.flags(url, flags...)...)...)
		if result.Code == 0 || !strings.Contains(result.Stderr, text) || strings.Contains(result.Stderr, "secret") {
			t.Errorf("%q exited with %d: %s", flags, result.Code, result.Stderr)
		}
	}
	d.expect(1, "needs an authority", "run", "--timestamp-pause-after=1h")
}
