package stamps

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/digitorus/timestamp"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestFailOver(t *testing.T) {
	w := newWorld(t)
	good := w.tsa.answering(nil)
	var urls, reasons []string
	for reason, handler := range map[string]http.HandlerFunc{
		"EOF":                       func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		"did not answer within":     hang,
		"HTTP 503":                  func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) },
		"no RFC 3161 response":      func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprint(w, "<html>") },
		"answer is over":            func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 1<<20)) },
		"request is rejected":       w.tsa.answering(func(r *timestamp.Request) { r.TSAPolicyOID = []int{1, 2, 9} }),
		"imprint of something else": w.tsa.answering(func(r *timestamp.Request) { r.HashedMessage[0]++ }),
		"the request's nonce":       w.tsa.answering(func(r *timestamp.Request) { r.Nonce.Lsh(r.Nonce, 1) }),
		"that signer's certificate": w.tsa.answering(func(r *timestamp.Request) { r.Certificates = false }),
		"vouches for its signer":    newAuthority(t).answering(nil),
	} {
		urls, reasons = append(urls, serve(t, handler)), append(reasons, reason)
	}
	urls = append(urls, serve(t, func(w http.ResponseWriter, r *http.Request) {
		if user, password, _ := r.BasicAuth(); user != "secret-user" || password != "secret,word" || r.URL.RequestURI() != "/secret?key=secret" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		good(w, r)
	}))
	for i, url := range urls {
		urls[i] = strings.Replace(url, "//", "//secret-user:secret%2Cword@", 1) + "/secret?key=secret"
	}
	p := w.Start(w.flags(strings.Join(urls, ","), "--timestamp-timeout=3s")...)
	w.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.stamps)`)
	w.verify(0, "the log is time-stamped")
	_, metrics := p.Get("/metrics")
	p.Stop()
	for _, reason := range reasons {
		if !strings.Contains(p.Log(), reason) {
			t.Errorf("the log does not say %q", reason)
		}
	}
	if strings.Contains(p.Log()+metrics, "secret") {
		t.Error("a part of a URL was printed")
	}
}

func TestInstancesShareTheWork(t *testing.T) {
	w := newWorld(t)
	var asked atomic.Int32
	release := make(chan struct{})
	url := serve(t, func(out http.ResponseWriter, r *http.Request) {
		asked.Add(1)
		select {
		case <-release:
			w.tsa.answering(nil)(out, r)
		case <-t.Context().Done():
		}
	})
	flags := w.flags(url, "--timestamp-timeout=80s")
	instances := []*rig.Process{w.Launch(flags...), w.Launch(flags...)}
	w.AwaitSQL(`SELECT turn > 0 FROM audit.stamp_lease`)

	// While the authority is silent, events are stored and sealed, and nobody else asks.
	w.Send(w.Command(rig.Viewed("meanwhile")))
	w.AwaitSQL(`SELECT count(*) >= 4 FROM audit.checkpoints WHERE size = 1`)
	for _, p := range instances {
		p.AwaitReady()
	}
	if n := asked.Load(); n != 1 {
		t.Errorf("the authority was asked %d times at once", n)
	}
	close(release)
	w.AwaitSQL(`SELECT count(*) >= 3 FROM audit.stamps`)

	// A checkpoint that the key did not sign is left alone.
	w.exec(`INSERT INTO audit.checkpoints OVERRIDING SYSTEM VALUE VALUES (1e9, 1, now(), $1)`, strings.Replace(someNote, "/0\n0\n", "/0\n1\n", 1))
	for _, p := range instances {
		p.AwaitLog("left unstamped: it is not signed")
	}
	if stored := rig.Value[int32](w.Deployment, `SELECT count(*)::int FROM audit.stamps`); stored != asked.Load() {
		t.Errorf("%d stamps were asked for, and %d stored", asked.Load(), stored)
	}
	if rig.Value[bool](w.Deployment, `SELECT min(gap) < '1s' FROM (SELECT stored_at - lag(stored_at) OVER (ORDER BY stamp_id) gap FROM audit.stamps) s`) {
		t.Error("two stamps were made in one interval")
	}
}

func TestADeadInstancesLeaseRunsOut(t *testing.T) {
	w := newWorld(t)
	p := w.Launch(w.flags(serve(t, hang), "--timestamp-timeout=2s")...)
	w.AwaitSQL(`SELECT turn % 2 = 1 FROM audit.stamp_lease`)
	p.Kill()
	w.Launch(w.flags(serve(t, w.tsa.answering(nil)))...)
	w.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.stamps)`)
}

func TestIngestionPausesWithoutStamps(t *testing.T) {
	w := newWorld(t)
	var down atomic.Bool
	flags := w.flags(serve(t, func(out http.ResponseWriter, r *http.Request) {
		if down.Load() {
			out.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		w.tsa.answering(nil)(out, r)
	}), "--timestamp-pause-after=3s", "--instance-id=one")
	awaitPause := func(p *rig.Process) {
		w.Await("the pause to be the only problem", func(context.Context) error {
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
	p := w.Start(flags...)
	w.store("before")
	down.Store(true)
	awaitPause(p)
	p.Stop()

	// Neither a restart nor a made-up stamp ends the pause.
	w.Send(w.Command(rig.Viewed("during")))
	w.exec(`INSERT INTO audit.stamps (size, stamped_at, stored_at, note, token) VALUES (1, now(), now() + '1 day', 'made up', '')`)
	p = w.Launch(flags...)
	awaitPause(p)
	w.AwaitSQL(`SELECT turn >= $1 FROM audit.stamp_lease`, rig.Value[int64](w.Deployment, `SELECT turn + 3 FROM audit.stamp_lease`))
	if n := rig.Value[int](w.Deployment, `SELECT count(*) FROM audit.events WHERE target_id = 'during'`); n != 0 {
		t.Error("an event was stored during the pause")
	}

	down.Store(false)
	p.AwaitReady()
	w.Verify()
}

func TestBadSettings(t *testing.T) {
	w := newWorld(t)
	url := serve(t, hang)
	for text, flags := range map[string][]string{
		"item 2 of --timestamp-urls":  {"--timestamp-urls", strings.Replace(url, "//", "//user:secret/word@", 1)},
		"TIMESTAMP_ROOTS is not set":  {"--timestamp-roots="},
		"SIGNING_KEY_FILE is not set": {"--signing-key-file="},
		"is no certificate":           {"--timestamp-roots", w.tsa.dir + "/signer.key"},
		"pause-after must be 0":       {"--timestamp-pause-after=2s"},
	} {
		result := w.Try("", append([]string{"run"}, w.flags(url, flags...)...)...)
		if result.Code == 0 || !strings.Contains(result.Stderr, text) || strings.Contains(result.Stderr, "secret") {
			t.Errorf("%q exited with %d: %s", flags, result.Code, result.Stderr)
		}
	}
	w.expect(1, "needs an authority", "run", "--timestamp-pause-after=1h")
}
