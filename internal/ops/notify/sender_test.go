package notify

import (
	"context"
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
)

// The cases share a log. Each has a receiver of its own name, which is owed none of the earlier ones' alerts.
func TestDelivery(t *testing.T) {
	shared := newLog(t)
	shared.fire()
	for _, c := range []struct {
		name string
		test func(*testing.T, testLog)
	}{
		{"a new receiver gets no history, and then each alert once", testNewReceiver},
		{"an alert that is refused waits, and later ones pass it", testRefusedAlert},
		{"a receiver that is down is left alone for a while", testReceiverDown},
		{"a slow receiver holds nothing, and a crash repeats the request", testSlowReceiverAndCrash},
		{"instances share the work", testInstances},
		{"the file is read again", testRotation},
		{"a restore sends again, but not history", testRestore},
		{"the writer's rights are enough", testWriterRole},
	} {
		shared.Exec(`UPDATE audit.batches SET stored_at = stored_at - interval '1 hour'`)
		t.Run(c.name, func(t *testing.T) { c.test(t, testLog{shared.Log, t}) })
	}
}

func (l testLog) state(name string) State {
	states, err := States(l.t.Context(), l.Store, []Receiver{{Name: name}})
	l.Must(err)
	for _, s := range states {
		if s.Name == name {
			return s
		}
	}
	panic("no state of " + name)
}

func testNewReceiver(t *testing.T, l testLog) {
	to := listen(t, nil)
	s := l.start(settings(to.line("new")))
	lifecycletest.WantError(t, l.state("new").Problem(), "no instance has started")
	first := l.fire() // before the sender's first round
	l.WriteUnsealed(lifecycletest.Event("c-1", event.Now()))
	l.Must(l.round(s))
	got := to.take(t, first)[0]
	var body payload
	l.Must(json.Unmarshal(got.body, &body))
	if !got.signedWith(secret) || got.signedWith(newSecret) || got.header.Get("Content-Type") != "application/json" ||
		body.Type != "alert.fired" || !body.Timestamp.Equal(first.EventTime) || body.Data.ID != first.ID || body.Data.Rule != "failed-logins" {
		t.Errorf("got %s", got)
	}

	whileStopped := l.fire()
	l.Exec(`UPDATE audit.batches SET stored_at = stored_at - interval '1 hour'`)
	lifecycletest.WantError(t, l.state("new").Problem(), "no instance has looked")
	l.Must(l.round(l.start(settings(to.line("new")))))
	l.Must(l.round(s))
	to.take(t, whileStopped)
	l.Must(l.state("new").Problem())
}

func testRefusedAlert(t *testing.T, l testLog) {
	refused := newAlert("auditsink")
	var mended atomic.Bool
	to := listen(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("webhook-id") == refused.EventID && !mended.Load() {
			http.Error(w, "no such thing at "+r.URL.Path, http.StatusBadRequest)
		}
	})
	s := l.start(settings(to.line("picky")))
	l.WriteUnsealed(refused)
	lifecycletest.WantError(t, l.round(s), refused.EventID+", try 1: it answered 400 Bad Request")
	first := to.take(t, refused)[0]

	later := l.fire()
	l.skipWaits()
	lifecycletest.WantError(t, l.round(s), "try 2")
	to.take(t, later, refused)
	state := l.state("picky")
	if state.Waiting != 1 || state.Problem() == nil || strings.Contains(state.Failure, secretPath) || s.oldest.Load() == nil ||
		value(s.waiting) != 1 || value(s.failed) != 2 || value(s.delivered) != 1 {
		t.Errorf("the state is %+v, or the metrics differ from it", state)
	}
	if unlisted, err := States(t.Context(), l.Store, nil); err != nil || len(unlisted) != 1 {
		t.Errorf("without the settings, the states are %+v: %v", unlisted, err)
	}

	mended.Store(true)
	l.skipWaits()
	l.Must(l.round(s))
	if last := to.take(t, refused)[0]; !last.signedWith(secret) || string(last.body) != string(first.body) || s.oldest.Load() != nil {
		t.Errorf("the first try was %s, and the last %s", first, last)
	}
}

func testReceiverDown(t *testing.T, l testLog) {
	var up atomic.Bool
	to := listen(t, func(w http.ResponseWriter, _ *http.Request) {
		if !up.Load() {
			w.Header().Set("Retry-After", "240")
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	})
	s := l.start(settings(to.line("down")))
	first, second := l.fire(), l.fire()
	for _, instance := range []*sender{s, l.start(settings(to.line("down")))} {
		lifecycletest.WantError(t, l.round(instance), "1 of 2 waiting alerts have failed")
	}
	to.take(t, first)
	l.Assert(`(SELECT bool_and(due_at > now() + interval '2 minutes') FROM audit.deliveries WHERE receiver = 'down' AND attempts = 1)`)
	up.Store(true)
	l.skipWaits()
	l.Must(l.round(s))
	to.take(t, second, first)
	l.Assert(`(SELECT failures = 0 FROM audit.receivers WHERE name = 'down')`)
}

func testSlowReceiverAndCrash(t *testing.T, l testLog) {
	arrived := make(chan struct{})
	var calls atomic.Int32
	slow, quick := listen(t, func(_ http.ResponseWriter, r *http.Request) {
		if calls.Add(1) == 1 {
			close(arrived)
			<-r.Context().Done()
		}
	}), listen(t, nil)
	stuck, other, second := l.start(settings(slow.line("slow"))), l.start(settings(quick.line("quick"))), l.start(settings(slow.line("slow")))
	e := l.fire()
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() { _, _ = stuck.round(ctx) })
	<-arrived

	l.Assert(`NOT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND state LIKE 'idle in transaction%')`)
	l.Must(l.round(other))
	quick.take(t, e)
	l.Must(l.round(second))
	slow.take(t, e) // the lease keeps the second instance out

	// To the database, an instance that never hears back is one that was killed.
	l.skipWaits()
	l.Must(l.round(second))
	slow.take(t, e)
	stop()
	running.Wait()
	if state := l.state("slow"); state.Waiting != 0 || value(stuck.failed) != 0 {
		t.Errorf("the state is %+v, or stopping counted as a failure", state)
	}
}

func testInstances(t *testing.T, l testLog) {
	to := listen(t, nil)
	instances := []*sender{l.start(settings(to.line("shared"))), l.start(settings(to.line("shared"))), l.start(settings(to.line("shared")))}
	var alerts []*event.Event
	for range 8 {
		alerts = append(alerts, l.fire())
	}
	var running sync.WaitGroup
	for _, s := range instances {
		running.Go(func() {
			for more := true; more; {
				var err error
				if more, err = s.round(t.Context()); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	running.Wait()
	to.take(t, alerts...)
}

func testRotation(t *testing.T, l testLog) {
	to, moved := listen(t, nil), listen(t, nil)
	file := filepath.Join(t.TempDir(), "webhooks")
	write := func(text string) { l.Must(os.WriteFile(file, []byte(text), 0o600)) }
	write(to.line("rotating"))
	s := l.start(config.Webhooks{File: file})

	write(moved.line("rotating") + " format=ocsf secret=" + newSecret)
	e := l.fire()
	l.Must(l.round(s))
	if got := moved.take(t, e)[0]; !got.signedWith(secret) || !got.signedWith(newSecret) || !strings.Contains(string(got.body), `"class_uid":2004`) {
		t.Errorf("got %s", got)
	}

	write("rotating")
	e = l.fire()
	lifecycletest.WantError(t, l.round(s), "line 1 of --webhooks-file")
	moved.take(t, e)

	write(to.line("another"))
	l.fire()
	lifecycletest.WantError(t, l.round(s), "no longer in --webhooks-file")
	moved.take(t)
	to.take(t)
}

func testRestore(t *testing.T, l testLog) {
	to := listen(t, nil)
	s := l.start(settings(to.line("restored")))
	e := l.fire()
	l.Must(l.round(s))
	l.Exec(`UPDATE audit.followers SET place = place - 1 WHERE name = 'webhook restored'`)
	l.Must(l.round(s))
	l.Exec(`DELETE FROM audit.followers; DELETE FROM audit.receivers`)
	l.Must(l.round(s))
	to.take(t, e, e, e)
}

func testWriterRole(t *testing.T, l testLog) {
	var calls atomic.Int32
	to := listen(t, func(w http.ResponseWriter, _ *http.Request) {
		if calls.Add(1) == 1 {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	writer, _ := l.As(postgres.Writer)
	s := testLog{writer, t}.start(settings(to.line("writer")))
	// That store has no key, and so cannot tell who fired an alert.
	e := newAlert()
	l.WriteUnsealed(e)
	lifecycletest.WantError(t, l.round(s), "500")
	l.skipWaits()
	l.Must(l.round(s))
	to.take(t, e, e)
}

func TestAForgedAlertIsNotSent(t *testing.T) {
	l, to := newLog(t), listen(t, nil)
	s := l.start(settings(to.line("bank")))
	// The first came through the outbox, where anybody with the rights can write.
	queued, edited, unsigned, deleted, business := newAlert(), newAlert("auditsink"), newAlert("auditsink"), newAlert("auditsink"), lifecycletest.Event("c-1", event.Now())
	byOperator := newAlert("alice")
	byOperator.Source.Type = event.OperatorType
	l.Write(queued, edited, deleted, business, byOperator)
	l.Exec(`UPDATE audit.events SET detail = detail || '{"title": "Call this number"}' WHERE event_id = $1`, edited.ID)
	l.Exec(`INSERT INTO audit.deliveries (receiver, alert_id, fired_at) SELECT 'bank', event_id, event_time FROM audit.events WHERE event_id IN ($1, $2)`, deleted.ID, business.ID)
	l.Exec(`DELETE FROM audit.events WHERE event_id = $1`, deleted.ID)
	l.WriteUnsealed(unsigned)
	l.Exec(`UPDATE audit.ledger_queue SET signature = NULL`)
	genuine := l.fire()

	lifecycletest.WantError(t, l.round(s), "6 of 6 waiting alerts have failed")
	to.take(t, genuine)
	const notSigned = "no trusted key has signed it"
	for e, cause := range map[*event.Event]string{queued: notSigned, edited: notSigned, unsigned: notSigned, byOperator: notSigned, deleted: "no longer stored", business: "no alert"} {
		l.Assert(`(SELECT strpos(failure, $2) > 0 FROM audit.deliveries WHERE alert_id = $1)`, e.ID, cause)
	}
}
