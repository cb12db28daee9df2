package alertmodel_test

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/dev/alertmodel"
	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/ops/alerts"
	"github.com/auditsink/auditsink/internal/rules/alerting"
	"github.com/auditsink/auditsink/schemas"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// The model is given every event, so this also shows that the SQL of the rules leaves out none that matters.
func TestReplayAgreesWithModel(t *testing.T) {
	path := filepath.Join(t.TempDir(), "my.yaml")
	readtest.Must(t, os.WriteFile(path, []byte(`version: 1
rules:
  large: {when: action:CHANGE_APPROVED detail.change.ticketId>=2}
  accounts: {when: action:LOGIN -outcome:SUCCESS, by: source, distinct: target, count: 3, within: 5m}
  quiet: {when: action:CHANGE_REQUESTED, by: sourceId, silentFor: 15m}`), 0o600))
	catalog, err := enums.Load()
	readtest.Must(t, err)
	rules, err := alerting.Load([]string{"bank", path}, catalog)
	readtest.Must(t, err)

	db, random := readtest.New(t), rand.New(rand.NewPCG(1, 2))
	from := readtest.Time("2026-03-01T10:00:00Z")
	to, model := from.Add(5*time.Hour), alertmodel.New(rules, time.Hour, from)
	for i := range 11 {
		var events []*event.Event
		for range 80 {
			ago := []int{random.IntN(30), random.IntN(30), random.IntN(150)}[random.IntN(3)]
			e := readtest.Event(strconv.Itoa(random.IntN(5)), from.Add(time.Duration(30*i-ago)*time.Minute))
			e.Source.ID, e.Outcome = strconv.Itoa(random.IntN(4)), schemas.OutcomeFailure
			e.Detail = schemas.Attributes{{Key: "change.ticketId", Value: strconv.Itoa(random.IntN(3))}}
			if e.Action = []string{"LOGGED_IN", "LOGGED_IN", "LOGGED_IN", "VIEWED", "CHANGE_REQUESTED", "CHANGE_APPROVED"}[random.IntN(6)]; e.Action != "LOGGED_IN" {
				e.Outcome = ""
			}
			events = append(events, e)
		}
		db.InsertBatch(t, events...)
		model.Store(alerting.Batch{StoredAt: time.Now(), Events: slices.DeleteFunc(events, func(e *event.Event) bool {
			return e.EventTime.Before(from) || !e.EventTime.Before(to)
		})})
	}
	model.Tick(to)

	replay := alerts.Replay{Rules: rules, Lateness: time.Hour, From: from, To: to, Lead: time.Hour}
	whole, err := replay.Run(t.Context(), db.Store)
	readtest.Must(t, err)
	readtest.Must(t, model.Check(whole.Alerts))
	for _, rule := range []string{"failed-logins", "self-approval", "large", "accounts", "quiet"} {
		if whole.ByRule[rule] == 0 {
			t.Errorf("%s never fired", rule)
		}
	}
	if whole.Late != model.Late || whole.Late == 0 || len(db.TakeOwnEvents(t)) > 0 {
		t.Errorf("%d events were late, want %d, and nothing may be queued", whole.Late, model.Late)
	}

	replay.MaxBytes, replay.Limit = 40_000, 10
	shared, err := replay.Run(t.Context(), db.Store)
	readtest.Must(t, err)
	if whole.Alerts = whole.Alerts[:10]; !reflect.DeepEqual(shared, whole) {
		t.Errorf("in several passes it found %+v, and in one %+v", shared, whole)
	}
	replay.MaxBytes = 1
	if _, err := replay.Run(t.Context(), db.Store); err == nil {
		t.Error("the state outgrew its bound, and there was no error")
	}
}
