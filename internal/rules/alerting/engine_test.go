package alerting_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/dev/alertmodel"
	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/rules/alerting"
	"github.com/auditsink/auditsink/schemas"
)

var start = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func write(t testing.TB, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "my.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(names ...string) *alerting.Set { return must(alerting.Load(names, must(enums.Load()))) }

const header = "version: 1\nrules:\n"

// harness makes a new engine for each call, from a Progress that has been through JSON, as a restart would.
type harness struct {
	t        testing.TB
	rules    *alerting.Set
	memory   alerting.Memory
	progress []byte
	keep     bool // whether states outlive their expiry
	alerts   []*alert.Alert
	late     int
	ids      uint64
}

func newHarness(t testing.TB, rules *alerting.Set) *harness {
	return &harness{t: t, rules: rules, progress: []byte("{}")}
}

func (h *harness) call(fn func(*alerting.Engine) []*alert.Alert) {
	e := &alerting.Engine{Rules: h.rules, Lateness: time.Hour, Secret: []byte("secret"), Store: &h.memory}
	if err := json.Unmarshal(h.progress, &e.Progress); err != nil {
		h.t.Fatal(err)
	}
	e.Start(start)
	h.alerts = append(h.alerts, fn(e)...)
	if h.progress, h.late = must(json.Marshal(e.Progress)), h.late+e.Late; !h.keep {
		h.memory.Expire(e.Progress.Floor)
	}
}

func (h *harness) step(batches ...alerting.Batch) {
	h.call(func(e *alerting.Engine) []*alert.Alert { return must(e.Step(h.t.Context(), batches)) })
}

func (h *harness) tick(now time.Time) {
	h.call(func(e *alerting.Engine) []*alert.Alert {
		alerts, more, err := e.Tick(h.t.Context(), now)
		if more || err != nil {
			h.t.Fatal(more, err)
		}
		return alerts
	})
}

func minute(n float64) time.Time { return start.Add(time.Duration(n * float64(time.Minute))) }

func (h *harness) event(at time.Time, source, action string) *event.Event {
	e := &event.Event{AuditEventV1: schemas.AuditEventV1{
		EventTime: at, Action: action, Source: schemas.EventSource{Type: "CUSTOMER", ID: source}, Outcome: schemas.OutcomeFailure, KafkaTopic: "commands",
	}}
	h.ids++
	binary.BigEndian.PutUint64(e.ID[:], h.ids*0x9e3779b97f4a7c15) // ids are in no order
	return e
}

// logins returns failed logins of one source on a partition, at so many minutes after the start.
func (h *harness) logins(source string, partition int32, minutes ...float64) (events []*event.Event) {
	for _, n := range minutes {
		e := h.event(minute(n), source, "LOGGED_IN")
		e.KafkaPartition, events = partition, append(events, e)
	}
	return events
}

func batch(storedAt time.Time, events ...*event.Event) alerting.Batch {
	b := alerting.Batch{StoredAt: storedAt, Events: events, Newest: map[alerting.Partition]time.Time{}}
	for _, e := range events {
		if p := (alerting.Partition{Topic: e.KafkaTopic, Number: e.KafkaPartition}); e.EventTime.After(b.Newest[p]) {
			b.Newest[p] = e.EventTime
		}
	}
	return b
}

func (h *harness) expect(n int, why string) {
	h.t.Helper()
	if len(h.alerts) != n {
		h.t.Fatalf("%s: %d alerts, want %d", why, len(h.alerts), n)
	}
}

func TestFailedLogins(t *testing.T) {
	for name, c := range map[string]struct {
		minutes []float64
		alerts  int
	}{
		"four":                       {[]float64{1, 2, 3, 4}, 0},
		"five in just ten minutes":   {[]float64{5, 6, 7, 8, 15}, 1},
		"five in a little more":      {[]float64{5, 6, 7, 8, 15.001}, 0},
		"out of order":               {[]float64{15, 5, 8, 6, 7}, 1},
		"a long burst":               {[]float64{0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30}, 1},
		"two bursts":                 {[]float64{0, 0, 0, 0, 0, 11, 11, 11, 11, 11}, 2},
		"a trickle hides no burst":   {[]float64{0, 0, 0, 0, 0, 11, 20, 29, 30, 30, 30, 30}, 2},
		"history from before":        {[]float64{-65, -64, -63, -62, -61}, 0},
		"as late as lateness allows": {[]float64{-60, -59, -58, -57, -56}, 1},
	} {
		h := newHarness(t, load("bank"))
		h.step(batch(minute(30), h.logins("cust-1", 0, c.minutes...)...))
		h.expect(c.alerts, name)
	}
}

func TestLateness(t *testing.T) {
	h := newHarness(t, load("bank"))
	h.step(batch(minute(1), h.logins("ahead", 0, 1200)...), batch(minute(5), h.logins("a", 0, 1, 2, 3, 4, 5)...))
	h.expect(1, "after an event from the future")

	h.step(batch(minute(600), h.logins("b", 0, 100, 101, 102, 103, 104, 600)...), batch(minute(610), h.logins("c", 1, 100, 101, 102, 103, 104)...))
	h.expect(3, "in the backlog of an outage, on two partitions")

	h.step(batch(minute(611), h.logins("d", 0, 200, 201, 202, 203, 204)...))
	h.expect(3, "in history that is imported")

	for n := 620.0; n < 900; n += 30 {
		h.step(batch(minute(n), h.logins("steady", 0, n)...))
	}
	h.step(batch(minute(900), h.logins("e", 7, 300, 301, 302, 303, 304)...))
	if h.expect(3, "in history that is imported on a new partition"); h.late != 10 {
		t.Errorf("%d events were late, want 10", h.late)
	}
}

func TestAStateLastsWhileAnEventCanNeedIt(t *testing.T) {
	h := newHarness(t, load("bank"))
	h.step(batch(minute(9), h.logins("a", 0, 6, 7, 8, 9)...))
	for _, n := range []float64{72, 132, 192} {
		h.step(batch(minute(n), h.logins("steady", 0, n)...))
	}
	h.step(batch(minute(193), h.logins("a", 1, 11)...))
	h.expect(0, "with an event just before the floor")
	h.step(batch(minute(193), h.logins("a", 2, 12)...))
	h.expect(1, "with one at the floor")
}

func TestSilence(t *testing.T) {
	h := newHarness(t, load(write(t, header+"  each: {when: action:LOGGED_IN, by: sourceId, silentFor: 10m}\n  never: {when: action:DELETED, silentFor: 1h}")))
	h.step(batch(minute(40), h.logins("a", 0, -50, -30, 0, 16, 32)...), batch(minute(40), h.logins("a", 1, 8, 24)...))
	h.tick(minute(42))
	h.expect(0, "for gaps from before the start, and those that another partition fills")
	h.tick(minute(43))
	h.tick(minute(55))
	h.expect(1, "for one silence")
	h.tick(minute(61))
	if h.expect(2, "with a rule that has never heard anything"); h.alerts[1].Rule != "never" || len(h.alerts[1].Events) != 0 {
		t.Errorf("got %+v", h.alerts[1])
	}
	h.step(batch(minute(70), h.logins("a", 0, 70)...))
	h.rules = load("bank")
	h.tick(minute(90))
	h.expect(2, "after the rule was removed")
	if due := must(h.memory.Due(t.Context(), minute(900), 9)); len(due) > 0 {
		t.Errorf("the removed rule has left %v", due)
	}
}

func TestKeysThatCannotBeCompared(t *testing.T) {
	h := newHarness(t, load(write(t, header+"  r: {when: outcome:FAILURE, by: ip, count: 1, within: 1s}")))
	events := h.logins("a", 0, 1, 2, 3, 4, 5)
	for i, a := range []schemas.Attribute{{Null: true}, {Value: "enc:v1:key:AAAA"}, {}, {Value: "192.0.2.1"}, {Value: "192.0.2.77"}} {
		a.Key = "IP_ADDRESS"
		events[i].Source.Meta = schemas.Attributes{a}
	}
	events[3].Action = alert.FiredAction
	h.step(batch(minute(5), events...))
	if h.expect(1, "of erased, encrypted and empty keys, an alert, and an address"); h.alerts[0].Events[0] != events[4].ID {
		t.Errorf("got %+v", h.alerts[0])
	}
	if text := must(json.Marshal(h.alerts)); bytes.Contains(append(text, h.progress...), []byte("192.0")) {
		t.Errorf("the address is in %s or %s", text, h.progress)
	}
}

func TestStateIsBounded(t *testing.T) {
	h := newHarness(t, load(write(t, header+`  count: {when: outcome:FAILURE, by: source, count: 5, within: 10m}
  distinct: {when: outcome:FAILURE, by: source, distinct: targetId, count: 5, within: 10m}
  sequence: {when: outcome:FAILURE, then: action:DELETED, by: source, within: 10m}`)))
	var events []*event.Event
	for i := range 3000 {
		e := h.event(minute(float64(i)/300), "busy", "VIEWED")
		e.Target.ID, events = strconv.Itoa(i%3), append(events, e)
	}
	if h.step(batch(minute(10), events...)); h.memory.Bytes() > 2000 {
		t.Errorf("one busy key takes %d bytes", h.memory.Bytes())
	}
	var afterHours []int
	for n := range 24 * 6 {
		at := float64(10 * (n + 2))
		if h.step(batch(minute(at), h.logins(strconv.Itoa(n), 0, at)...)); n%72 == 71 {
			afterHours = append(afterHours, h.memory.Bytes())
		}
	}
	if afterHours[1] > afterHours[0] {
		t.Errorf("keys that never return take %v bytes after 12 and 24 hours", afterHours)
	}
}

func TestAnAlertNamesAtMostAHundredEvents(t *testing.T) {
	h := newHarness(t, load(write(t, header+"  r: {when: outcome:FAILURE, count: 150, within: 1m}")))
	h.step(batch(minute(1), h.logins("a", 0, make([]float64, 400)...)...))
	if h.expect(1, "for a burst"); h.alerts[0].Count != 150 || len(h.alerts[0].Events) != alert.MaxEvents {
		t.Errorf("it counts %d events, and names %d", h.alerts[0].Count, len(h.alerts[0].Events))
	}
}

// TestEngineAgreesWithModel gives two engines the same batches and ticks. One takes a batch at a time and
// deletes each state as soon as it may. The other takes steps of any size, and deletes nothing.
func TestEngineAgreesWithModel(t *testing.T) {
	fired := map[string]int{}
	for seed := range uint64(24) {
		random := rand.New(rand.NewPCG(seed, 16))
		n, window := 1+random.IntN(4), 1+random.IntN(40)
		rules := load(write(t, header+fmt.Sprintf(`  match: {when: action:DELETED targetId:0}
  count: {when: -action:DELETED, by: source, count: %d, within: %dm}
  distinct: {when: outcome:FAILURE, by: source, distinct: targetId, count: %[1]d, within: %[2]dm}
  sequence: {when: "action:(CREATED OR VIEWED)", then: "action:(VIEWED OR DELETED)", by: source, within: %[2]dm}
  silence: {when: action:VIEWED, by: source, silentFor: %[2]dm}
  keyless: {when: action:CREATED, silentFor: %[2]dm}`, n, window)))
		small, large, model := newHarness(t, rules), newHarness(t, rules), alertmodel.New(rules, time.Hour, start)
		large.keep = true
		var waiting []alerting.Batch
		// Times are whole minutes, so that ties and the ends of windows are common.
		now, pace, lag := 0, 1+random.IntN(15), [4]int{}
		for range 100 {
			if now += random.IntN(pace + 1); random.IntN(25) == 0 {
				now += 200
			}
			if random.IntN(10) == 0 {
				lag[random.IntN(4)] = random.IntN(2) * random.IntN(300)
			}
			var events []*event.Event
			for range 1 + random.IntN(8) {
				partition := min(random.IntN(4), random.IntN(4), random.IntN(4))
				at := now - lag[partition] - []int{0, 0, random.IntN(10), random.IntN(90), random.IntN(250) - 30}[random.IntN(5)]
				e := small.event(minute(float64(at)), strconv.Itoa(random.IntN(2)), []string{"CREATED", "VIEWED", "DELETED"}[random.IntN(3)])
				e.KafkaPartition, e.Target.ID = int32(partition), []string{"", "0", "1", "2", "3", "3", "3"}[random.IntN(7)]
				events = append(events, e)
			}
			b, ticks := batch(minute(float64(now)), events...), random.IntN(6) == 0
			small.step(b)
			model.Store(b)
			if waiting = append(waiting, b); ticks || random.IntN(8) == 0 {
				large.step(waiting...)
				waiting = nil
			}
			if ticks {
				small.tick(b.StoredAt)
				large.tick(b.StoredAt)
				model.Tick(b.StoredAt)
			}
		}
		large.step(waiting...)
		if err := model.Check(small.alerts); err != nil || small.late != model.Late {
			t.Fatalf("seed %d: %d late, want %d: %v", seed, small.late, model.Late, err)
		}
		if !reflect.DeepEqual(small.alerts, large.alerts) {
			t.Fatalf("seed %d: the alerts depend on the steps, or on when states are deleted", seed)
		}
		ids := map[uuid.UUID]bool{}
		for _, a := range small.alerts {
			if ids[a.ID] {
				t.Fatalf("seed %d: %+v repeats an alert", seed, a)
			}
			ids[a.ID] = true
			fired[a.Rule]++
		}
	}
	for _, rule := range []string{"match", "count", "distinct", "sequence", "silence", "keyless"} {
		if fired[rule] < 100 {
			t.Errorf("%s fired only %d times, which shows too little", rule, fired[rule])
		}
	}
}

// BenchmarkStep is the dearest case of the shipped rules: each event is a failed login by a new source.
func BenchmarkStep(b *testing.B) {
	h := newHarness(b, load("bank"))
	h.keep = true
	var events []*event.Event
	for i := 0; b.Loop(); i++ {
		if events = append(events, h.event(start, strconv.Itoa(i), "LOGGED_IN")); len(events) == 1000 {
			h.step(batch(start, events...))
			events = nil
		}
	}
}
