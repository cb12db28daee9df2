package faults

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/dev/alertmodel"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/rules/alerting"
	"github.com/auditsink/auditsink/sink/postgres"
)

// withRules is the setting that checkAlerts needs.
const withRules = "AUDITSINK_ALERT_RULES=bank"

// failedLogins returns a source of failed logins, some of them repeated. Each customer fails from one to
// twelve times within moments, so the order in which the events are stored decides only which of them an
// alert names. That order is not known after a restore.
func (w *world) failedLogins(seed uint64) (next func() rig.Record) {
	random := rand.New(rand.NewPCG(seed, 2))
	var burst []rig.Record
	customers := 0
	return func() (r rig.Record) {
		if len(burst) == 0 {
			customers++
			for range 1 + random.IntN(12) {
				burst = append(burst, slices.Repeat([]rig.Record{w.Command(rig.FailedLogin(fmt.Sprint("guesser-", customers)))}, 1+random.IntN(10)/9)...)
			}
		}
		r, burst = burst[0], burst[1:]
		return r
	}
}

// checkAlerts waits for the rules, and compares the alerts in both sinks with the model and with `alerts test`.
func (w *world) checkAlerts() (summary string) {
	for range 2 { // the alerts are batches too
		w.Drain()
		w.AwaitSQL(`SELECT place = (SELECT max(place) FROM audit.batch_order) FROM audit.followers WHERE name = 'alerts'`)
	}
	catalog, err := enums.Load("bank")
	w.Must(err)
	rules, err := alerting.Load([]string{"bank"}, catalog)
	w.Must(err)
	rows, _ := w.DB.Query(w.t.Context(), `SELECT `+postgres.EventColumns+` FROM audit.events WHERE action = 'LOGGED_IN' ORDER BY event_time`)
	logins, err := pgx.CollectRows(rows, postgres.ScanEvent)
	w.Must(err)
	model := alertmodel.New(rules, time.Hour, logins[0].EventTime)
	model.Store(alerting.Batch{StoredAt: time.Now(), Events: logins})

	byID, surplus := map[uuid.UUID]*event.Event{}, map[string]int{}
	for _, e := range logins {
		byID[e.ID] = e
	}
	for _, expected := range model.Expected {
		surplus[expected.Rule.Name+" "+byID[expected.Cause].Source.ID]--
	}
	for _, fired := range rig.Column[string](w.Deployment, `SELECT rule || ' ' || coalesce(source_id, '') FROM audit.alerts LEFT JOIN audit.events ON event_id = event_ids[1]`) {
		surplus[fired]++
	}
	if maps.DeleteFunc(surplus, func(_ string, n int) bool { return n == 0 }); len(surplus) > 0 || len(model.Expected) == 0 {
		w.t.Errorf("the model has %d alerts, and Postgres has these more or fewer: %v", len(model.Expected), surplus)
	}

	var published []string
	for _, r := range w.Read(w.Group + ".alerts.v1") {
		published = append(published, string(r.Key))
	}
	if stored := rig.Column[string](w.Deployment, `SELECT alert_id::text FROM audit.alerts ORDER BY alert_id`); !slices.Equal(slices.Sorted(slices.Values(published)), stored) {
		w.t.Errorf("the topic has %d alerts, which are not the %d of Postgres", len(published), len(stored))
	}
	var replayed struct{ Total int }
	w.Must(json.Unmarshal([]byte(w.Run("alerts", "test", "bank", "--from=1d", "--json")), &replayed))
	rig.Equal(w.t, "the alerts of `alerts test`", replayed.Total, len(model.Expected))
	w.Drain() // its read is recorded
	return fmt.Sprintf("The %d alerts of the model are each once in Postgres and on their topic, and there is no other.", len(model.Expected))
}
