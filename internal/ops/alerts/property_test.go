package alerts

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/alertmodel"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/rules/alerting"
	"github.com/auditsink/auditsink/sink/follow"
	"github.com/auditsink/auditsink/sink/postgres"
)

var seeds = flag.Uint64("seeds", 2, "how many random histories the live job is tried on")

const everyKind = `
  match: {when: "action:DELETED outcome:FAILURE sourceId:cust-0"}
  count: {when: "action:LOGGED_IN", by: source, count: 3, within: 10m}
  distinct: {when: "action:VIEWED", by: source, distinct: targetId, count: 3, within: 20m}
  sequence: {when: "action:CHANGE_REQUESTED", then: "action:CHANGE_APPROVED", by: [source, target], within: 30m}
  silence: {when: "outcome:FAILURE", by: source, silentFor: 15m}
  all-silent: {when: "action:DELETED outcome:FAILURE", silentFor: 20m}
`

// Two instances take turns at random, are restarted, and lose commits. The history lies some days back,
// so that hours of it pass in a moment.
func TestTheLiveJobFiresWhatAReplayAndTheModelDo(t *testing.T) {
	db := readtest.New(t)
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w, random := newWorld(t, db), rand.New(rand.NewPCG(seed, 0))
			start, path := ago(3*24*60).Truncate(time.Second), w.file(everyKind)
			errLost := errors.New("the commit was lost")
			restart := func() *job {
				j := w.instance(path)
				j.loadedAt, j.follower.Events = start, 1+random.IntN(60)
				j.follower.Handle = func(ctx context.Context, tx pgx.Tx, after int64, batches []follow.Batch) error {
					if err := j.handle(ctx, tx, after, batches); err != nil || random.IntN(5) > 0 {
						return err
					}
					return errLost
				}
				return j
			}
			turn := func(j *job) {
				if err := j.run(t.Context()); !errors.Is(err, errLost) {
					readtest.Must(t, err)
				}
			}
			jobs := [2]*job{restart(), restart()}
			model := alertmodel.New(jobs[0].rules, time.Hour, start)
			w.backlog = []string{"commands"}
			turn(jobs[0])

			for storedAt := start.Add(2 * time.Hour); storedAt.Before(start.Add(8 * time.Hour)); storedAt = storedAt.Add(time.Duration(random.IntN(20)) * time.Minute) {
				events := randomBatch(random, storedAt)
				w.InsertBatch(t, events...)
				w.Exec(t, `UPDATE audit.batches SET stored_at = $1 WHERE batch_id = $2`, storedAt, events[0].BatchID)
				model.Store(alerting.Batch{StoredAt: storedAt, Events: events})
				switch n := random.IntN(12); {
				case n < 2:
					jobs[n] = restart()
				case n < 6:
					turn(jobs[n%2])
				}
			}
			w.catchUp()
			for !readtest.Column[bool](t, w.DB, `SELECT place = (SELECT max(place) FROM audit.batch_order)
				AND NOT EXISTS (SELECT FROM audit.alert_states WHERE due IS NOT NULL) FROM audit.followers`)[0] {
				turn(jobs[random.IntN(2)])
			}
			model.Tick(time.Now())
			replayed, err := Replay{Rules: jobs[0].rules, Lateness: time.Hour, From: start}.Run(t.Context(), w.Store)
			readtest.Must(t, err)

			w.deliver(w.TakeOwnEvents(t))
			live := w.storedAlerts()
			readtest.Must(t, model.Check(live))
			readtest.Must(t, model.Check(replayed.Alerts))
			secret := jobs[0].secretFor(t)
			for _, a := range replayed.Alerts {
				id := alert.StoredID(secret, a.ID)
				if !slices.ContainsFunc(live, func(l *alert.Alert) bool { return l.ID == id && slices.Equal(l.Events, a.Events) }) {
					t.Errorf("no live alert is the replay's %+v", a)
				}
			}
			if seed == 0 && (model.Late == 0 || slices.ContainsFunc(jobs[0].rules.Rules, func(r *alerting.Rule) bool { return replayed.ByRule[r.Name] == 0 })) {
				t.Errorf("the history tries too little: %d late events, and the alerts %v", model.Late, replayed.ByRule)
			}
			turn(jobs[0])
			if kept := readtest.Column[bool](t, w.DB, `SELECT expires < (SELECT (progress ->> 'floor')::timestamptz FROM audit.alerting)
				FROM audit.alert_states WHERE expires < $1`, start.Add(3*time.Hour)); slices.Contains(kept, true) {
				t.Error("states that have expired are kept")
			}
		})
	}
}

// randomBatch returns events in stored order, of which some are old, late, ahead or of the same time.
func randomBatch(random *rand.Rand, storedAt time.Time) (events []*event.Event) {
	actions := []string{"LOGGED_IN", "LOGGED_IN", "VIEWED", "VIEWED", "DELETED", "CHANGE_REQUESTED", "CHANGE_APPROVED"}
	for range 1 + random.IntN(30) {
		behind := []int{2, 10, 10, 30, 110}[random.IntN(5)]
		e := readtest.Event(fmt.Sprint("acc-", random.IntN(4)), storedAt.Add(time.Duration(1-random.IntN(behind))*time.Minute))
		e.ID = uuid.NewSHA1(uuid.Nil, fmt.Append(nil, random.Uint64()))
		e.EventID, e.Source.ID, e.KafkaPartition = e.ID.String(), fmt.Sprint("cust-", random.IntN(4)), random.Int32N(3)
		e.Action, e.Outcome = actions[random.IntN(len(actions))], []string{"SUCCESS", "FAILURE"}[random.IntN(2)]
		events = append(events, e)
	}
	slices.SortStableFunc(events, func(a, b *event.Event) int { return int(a.KafkaPartition - b.KafkaPartition) })
	return events
}

func (j *job) secretFor(t *testing.T) []byte {
	_, err := j.look(t.Context())
	readtest.Must(t, err)
	return j.secret
}

func (w *world) storedAlerts() (alerts []*alert.Alert) {
	readtest.Must(w.t, w.View(w.t.Context(), "read the alerts", func(tx pgx.Tx) error {
		query := `SELECT ` + postgres.EventColumns + ` FROM audit.events WHERE event_id IN (SELECT alert_id FROM audit.alerts)`
		return postgres.EachRow(w.t.Context(), tx, query, nil, scanEvent, func(e *event.Event) error {
			a, ok := alert.FromEvent(&e.AuditEventV1)
			if alerts = append(alerts, a); !ok {
				return fmt.Errorf("%+v is no alert", e)
			}
			return nil
		})
	}))
	return alerts
}
