package alerts

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
)

const (
	failedLogins = "failed-logins"
	views        = "  views:\n    when: action:VIEWED\n"
)

func TestTheJob(t *testing.T) {
	db := readtest.New(t)
	for _, c := range []struct {
		name string
		test func(*testing.T, *world)
	}{
		{"start", rulesSeeWhatIsStoredAfterTheirStartAndIsNotOld},
		{"large step", aLargeStepIsReadInPartsAndKeepsItsOrder},
		{"silence", aBacklogIsNoSilence},
		{"rollout", aRolloutChangesTheRulesOnceAndSoDoesTakingItBack},
		{"reload", aBrokenFileLeavesTheLastGoodRules},
		{"restore", aRestoreFiresNoBurstAgainAndLosesNone},
		{"long refill", aLongRefillTakesNoPartitionForIdle},
		{"imported history", aReplayShowsWhatImportedHistoryWouldHaveSetOff},
		{"built-in rules", everyBuiltInRuleFires},
	} {
		t.Run(c.name, func(t *testing.T) { c.test(t, newWorld(t, db)) })
	}
}

func sumOf(t *testing.T, metric prometheus.Collector) (sum float64) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(metric)
	families, err := registry.Gather()
	readtest.Must(t, err)
	for _, series := range families[0].GetMetric() {
		sum += series.GetCounter().GetValue() + series.GetGauge().GetValue()
	}
	return sum
}

func rulesSeeWhatIsStoredAfterTheirStartAndIsNotOld(t *testing.T, w *world) {
	w.InsertBatch(t, failures("before the start", ago(10), 5)...)
	w.Exec(t, `UPDATE audit.batches SET stored_at = stored_at - interval '1 minute'`)
	j := w.instance("bank")
	w.InsertBatch(t, slices.Concat(failures("imported", ago(500), 50), failures("secret-name", ago(30), 20))...)
	w.run(j, j)
	w.expect(failedLogins)
	if late, fired := sumOf(t, j.metrics.late), sumOf(t, j.metrics.fired); late != 50 || fired != 1 {
		t.Errorf("the metrics have %v late events and %v alerts", late, fired)
	}
	kept := readtest.Column[string](t, w.DB, `SELECT encode(key || data, 'escape') FROM audit.alert_states
		UNION ALL SELECT a::text FROM audit.alerting a UNION ALL SELECT e::text FROM audit.events e WHERE origin = 'auditsink'`)
	if len(kept) < 3 || strings.Contains(strings.Join(kept, ""), "secret-name") {
		t.Errorf("the state and the alert are %q", kept)
	}
}

func aLargeStepIsReadInPartsAndKeepsItsOrder(t *testing.T, w *world) {
	j := w.instance("bank")
	w.run(j)
	events := failures("cust-1", ago(10), 7)
	for _, e := range events {
		e.Message = strings.Repeat("x", chunkBytes/2)
		w.InsertBatch(t, e)
	}
	w.run(j)
	w.expect(failedLogins)
	if last := readtest.Column[string](t, w.DB, `SELECT event_ids[5]::text FROM audit.alerts`)[0]; last != events[4].EventID {
		t.Errorf("the alert ends with %s, and the fifth event is %s", last, events[4].EventID)
	}
}

func aBacklogIsNoSilence(t *testing.T, w *world) {
	j := w.instance(w.file("  quiet:\n    when: action:LOGGED_IN\n    by: source\n    silentFor: 10m\n"))
	j.loadedAt = ago(60) // a silence from before a rule's start is not reported
	w.run(j)
	w.backlog = []string{"commands"}
	w.InsertBatch(t, slices.Concat(failures("stops", ago(30), 1), failures("goes on", ago(30), 1))...)
	w.run(j, j, j)
	w.expect()
	w.InsertBatch(t, failures("goes on", ago(29), 29)...)
	w.catchUp()
	w.run(j, j, j)
	w.expect("quiet")
}

func aRolloutChangesTheRulesOnceAndSoDoesTakingItBack(t *testing.T, w *world) {
	changes := func(want ...string) {
		t.Helper()
		var got []string
		for _, e := range w.changes {
			added, _ := e.Detail.Get("added")
			removed, _ := e.Detail.Get("removed")
			got = append(got, "+"+added+" -"+removed)
		}
		if w.changes = nil; !slices.Equal(got, want) {
			t.Fatalf("the changes are %q, want %q", got, want)
		}
	}
	const logins = "  logins:\n    when: action:LOGGED_IN\n    by: source\n    count: 5\n    within: 10m\n"
	old, canary, none := w.instance(w.file(logins)), w.instance(w.file(logins+views)), w.instance()
	w.run(old)
	changes("+logins -")
	burst := failures("cust-1", ago(20), 15)
	w.InsertBatch(t, burst[:3]...)
	w.run(old, canary, old, canary, old)
	changes("+views -")

	t.Log("the rule that both have keeps its state, and the old instance leaves the batches alone")
	w.InsertBatch(t, append(slices.Clone(burst[3:8]), readtest.Event("acc-1", event.Now()))...)
	w.run(old)
	if _, err := old.follower.Step(t.Context(), w.Store); err == nil {
		t.Error("the old instance took a step")
	}
	w.expect()
	w.run(canary, old)
	w.expect("logins", "views")

	t.Log("an old heartbeat alone, as after an outage, changes nothing")
	w.Exec(t, `UPDATE audit.alerting SET seen_at = seen_at - interval '1 hour'`)
	w.run(old, old)
	changes()

	t.Log("the canary is gone")
	old.watchedSince = ago(1)
	w.InsertBatch(t, burst[8:]...)
	w.run(old, old)
	changes("+ -views")
	w.expect("logins", "views")

	t.Log("no instance has rules any more")
	for _, want := range []bool{false, true, true} {
		if done, err := none.retire(t.Context()); err != nil || done != want {
			t.Fatalf("retire gives %v and %v, want %v", done, err, want)
		}
		none.watchedSince = ago(1)
	}
	w.run()
	changes("+ -logins")
	if left := readtest.Column[int](t, w.DB, `SELECT (SELECT count(*) FROM audit.alert_states) + (SELECT count(*) FROM audit.followers)`)[0]; left != 0 {
		t.Errorf("%d rows are left", left)
	}
}

func aBrokenFileLeavesTheLastGoodRules(t *testing.T, w *world) {
	path := w.file(views)
	j, f := w.instance(path), newFiles(settingsWith(path))
	for _, step := range []struct {
		text, fires string
		stale       float64
	}{{"rules: [", "views", 1}, {"version: 1\nrules:\n  renamed:\n    when: action:VIEWED\n", "renamed", 0}} {
		readtest.Must(t, os.WriteFile(path, []byte(step.text), 0o600))
		f.reload(j)
		w.InsertBatch(t, readtest.Event("acc-1", event.Now()))
		w.run(j, j)
		newest := readtest.Column[string](t, w.DB, `SELECT rule FROM audit.alerts ORDER BY fired_at DESC`)
		if stale := sumOf(t, j.metrics.stale); len(newest) == 0 || newest[0] != step.fires || stale != step.stale {
			t.Errorf("with %q the alerts are %v, and stale is %v", step.text, newest, stale)
		}
	}
}

// backUp copies all that a restore takes back, and returns the function that puts it back.
func (w *world) backUp() (restore func()) {
	for _, table := range restored {
		w.Exec(w.t, `CREATE TABLE public.`+table+` AS TABLE audit.`+table)
	}
	return func() {
		script := `SET LOCAL session_replication_role = replica;`
		for _, table := range restored {
			script += `DELETE FROM audit.` + table + `; INSERT INTO audit.` + table + ` TABLE public.` + table + `;`
		}
		w.Exec(w.t, script)
	}
}

func aRestoreFiresNoBurstAgainAndLosesNone(t *testing.T, w *world) {
	j := w.instance("bank", w.file(views))
	w.run(j)
	restore := w.backUp()

	short, long, twice := failures("short", ago(20), 10), failures("long", ago(55), 50), failures("twice", ago(55), 5)
	viewed := readtest.Event("acc-1", event.Now())
	w.InsertBatch(t, slices.Concat(short, long, twice, []*event.Event{viewed})...)
	readtest.Must(t, j.run(t.Context()))
	lost := w.TakeOwnEvents(t)
	w.deliver(lost)
	w.run(j)
	w.expect(failedLogins, failedLogins, failedLogins, "views")

	t.Log("the refill begins each burst at its other end, and has two that the job had not reached")
	restore()
	w.backlog = []string{"internal"}
	w.InsertBatch(t, slices.Concat(short[5:], long[45:], failures("twice", ago(10), 5), failures("other", ago(20), 5))...)
	w.InsertBatch(t, slices.Concat(short[:5], long[20:45], long[:20], twice, []*event.Event{viewed})...)
	w.run(j, j)
	w.expect()
	w.deliver(lost)
	w.catchUp()
	w.run(j, j)
	w.expect(failedLogins, failedLogins, failedLogins, "views", failedLogins, failedLogins)
	sources := readtest.Column[string](t, w.DB, `SELECT source_id FROM audit.alerts JOIN audit.events ON event_id = event_ids[1] ORDER BY fired_at OFFSET 4`)
	if !slices.Equal(sources, []string{"twice", "other"}) {
		t.Errorf("the new alerts are about %v", sources)
	}
}

func aLongRefillTakesNoPartitionForIdle(t *testing.T, w *world) {
	j := w.instance("bank")
	j.loadedAt, w.backlog, w.refilling = ago(24*60), []string{"commands"}, true
	w.run(j)
	for hours := time.Duration(4); hours > 0; hours-- {
		events := failures("steady", ago(60*hours), 1)
		w.InsertBatch(t, events...)
		w.Exec(t, `UPDATE audit.batches SET stored_at = $1 WHERE batch_id = $2`, events[0].EventTime, events[0].BatchID)
	}
	last := failures("reached last", ago(20*60), 5)
	for _, e := range last {
		e.KafkaPartition = 1
	}
	w.InsertBatch(t, last...)
	w.catchUp()
	w.run(j, j)
	w.expect(failedLogins)
}

func aReplayShowsWhatImportedHistoryWouldHaveSetOff(t *testing.T, w *world) {
	const day = 24 * 60
	j := w.instance("bank")
	w.run(j)
	w.InsertBatch(t, failures("now", ago(10), 5)...)
	five := failures("five", ago(20*day), 5)
	w.InsertBatch(t, slices.Concat(five[3:], failures("four", ago(9*day), 4))...)
	w.InsertBatch(t, slices.Concat(failures("twenty", ago(3*day), 20), failures("before the period", ago(40*day), 5))...)
	w.InsertBatch(t, five[:3]...)
	w.run(j)
	w.expect(failedLogins)
	for withLate, want := range map[bool]int{false: 1, true: 3} {
		replayed, err := Replay{Rules: j.rules, Lateness: time.Hour, WithLate: withLate, From: ago(30 * day), Lead: time.Hour}.Run(t.Context(), w.Store)
		if readtest.Must(t, err); replayed.Total != want || replayed.Late != 29 {
			t.Errorf("with late events %t, there are %d alerts and %d late events, want %d and 29", withLate, replayed.Total, replayed.Late, want)
		}
	}
}

func TestEditedStateHidesAnAlertButRepeatsNone(t *testing.T) {
	w := newWorld(t, readtest.New(t))
	j := w.instance("bank")
	w.run(j)
	hidden := failures("hidden", ago(10), 5)
	w.InsertBatch(t, slices.Concat(failures("cust-1", ago(10), 5), hidden[:4])...)
	w.run(j)
	w.Exec(t, `DELETE FROM audit.alert_states`)
	w.InsertBatch(t, hidden[4])
	w.run(j)
	w.expect(failedLogins)

	replayed, err := Replay{Rules: j.rules, Lateness: time.Hour, From: ago(60)}.Run(t.Context(), w.Store)
	if readtest.Must(t, err); replayed.Total != 2 {
		t.Errorf("a replay finds %d alerts, want 2", replayed.Total)
	}

	w.Exec(t, `DELETE FROM audit.alert_states; UPDATE audit.followers SET place = 0`)
	w.run(j, j)
	w.expect(failedLogins, failedLogins)
}
