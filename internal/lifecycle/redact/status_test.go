package redact

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/sink/topics"
)

func (f *fixture) status() []*RequestStatus {
	f.t.Helper()
	requests, err := Status(f.t.Context(), f.Settings, f.Store, "")
	f.Must(err)
	return requests
}

// wantPlace returns the finding of the first request that has this state and says part. With Done,
// the place must have no finding that waits.
func (f *fixture) wantPlace(place string, state State, part string) Finding {
	f.t.Helper()
	return f.wantPlaceOf(f.status()[0], place, state, part)
}

func (f *fixture) wantPlaceOf(r *RequestStatus, place string, state State, part string) Finding {
	f.t.Helper()
	found := slices.DeleteFunc(r.Places, func(found Finding) bool { return found.Place != place })
	i := slices.IndexFunc(found, func(found Finding) bool { return found.State == state && strings.Contains(found.Detail, part) })
	if i < 0 || state == Done && slices.ContainsFunc(found, func(found Finding) bool { return found.State == Waiting }) {
		f.t.Fatalf("%s is %+v, want %s and %q", place, found, state, part)
	}
	return found[i]
}

func TestTheManualListsThePlaces(t *testing.T) {
	table := "| Place | Holds | A redaction |\n|---|---|---|\n"
	for _, p := range places {
		if table += fmt.Sprintf("| %s | %s | %s |\n", p.name, p.holds, p.fate); p.look == nil && p.remains == nil {
			t.Errorf("nothing reports on %s", p.name)
		}
	}
	if page, err := os.ReadFile("../../../docs/personal-data.md"); err != nil || !strings.Contains(string(page), "\n"+table+"\n") {
		t.Errorf("docs/personal-data.md (%v) must have this table:\n%s", err, table)
	}
}

func TestStatusGroupsOrdersIntoRequests(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	a, b, c := newEvent("cust-1", month(1), "email=ada@example.com", "name=Ada"), newEvent("cust-1", month(1), "email=ada@example.com"), newEvent("cust-2", month(1), "name=Bob")
	f.Write(a, b, c)
	if requests := f.status(); len(requests) > 0 {
		t.Fatalf("got %+v before any request", requests)
	}
	both := requestFor(a, "detail.email")
	both.Filter.Event = append(both.Filter.Event, b.EventID)
	_, err := f.try(both, Options{})
	wantError(t, err, "orders are queued")
	f.wantPlace("Every place", Waiting, "2 orders wait for a running instance")
	f.ApplyRequests()
	f.wantPlace("Planner statistics", Waiting, "has not been analyzed")
	f.Void(a)
	f.StartInstance()
	correction := requestFor(c, "detail.name")
	correction.Correction = "Robert"
	id := f.run(correction, forReal, 1, 1).ID.String()
	f.wantPlace("Planner statistics", Done, "")
	f.wantPlace("Events topic", Waiting, "could not look")

	wantRequests := func() []*RequestStatus {
		t.Helper()
		r := f.status()
		if len(r) != 2 || r[0].Events != 2 || r[1].Events != 1 || r[1].Operator != "dpo" || r[1].Reason != "a request" || r[1].Places[0].State != Done {
			t.Fatalf("got %+v", r)
		}
		return r
	}
	wantRequests()
	if only, err := Status(t.Context(), f.Settings, f.Store, id); err != nil || len(only) != 1 || only[0].ID != id {
		t.Errorf("got %+v and %v for request %s", only, err, id)
	}
	_, err = Status(t.Context(), f.Settings, f.Store, uuid.NewString())
	wantError(t, err, "no request")

	t.Log("the release gave its requests no id")
	f.Exec(`UPDATE audit.events SET detail = detail - 'request'`)
	wantRequests()
}

func TestStatusShowsWhatARequestLeftOut(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	e := newEvent("cust-1", month(1), "email=ada@example.com", "name=Ada")
	f.Write(e)
	f.StartInstance()
	plan := f.run(requestFor(e, "detail.email"), dryRun, 1, 1).Plan
	plan.Holds, plan.Doubtful, plan.Undecoded = []*Crossing{{ID: 1, StopErasure: true}, {ID: 2}}, make([]Doubtful, 2), 3
	f.Must(plan.recordOmissions(t.Context(), f.Store, nil))
	f.Must(plan.carryOut(t.Context(), f.Store, time.Minute))
	f.wantPlace("audit.dead_letters", OutOfReach, "2 doubtful ones")
	f.wantPlace("audit.dead_letters", Waiting, "3 were not decrypted or decoded")
	f.Redact(e, "detail.name", "")
	f.wantPlace("audit.events", Waiting, "hold 1 stopped a part")

	t.Log("a later run that leaves nothing out ends the wait, even if it finds nothing to do")
	f.run(requestFor(e, "detail.email"), forReal, 1, 0)
	f.wantPlace("audit.events", Done, "")
	f.wantPlace("audit.dead_letters", Done, "")

	t.Log("a request that a hold stops as a whole waits too")
	plan.Steps, plan.ID = nil, uuid.New()
	f.Must(plan.recordOmissions(t.Context(), f.Store, nil))
	all := f.status()
	if last := all[len(all)-1]; last.ID != plan.ID.String() || !strings.Contains(last.Places[0].Detail, "hold 1 stopped a part") {
		t.Errorf("the last request is %+v", last)
	}
}

func TestStatusLooksAtTheTopics(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	unique := uuid.NewString()
	names := config.Topics{Commands: []string{unique + ".in"}, Events: unique + ".events", Latest: unique + ".latest", DeadLetters: unique + ".dead",
		Internal: unique + ".internal", Checkpoints: unique + ".checkpoints", Create: true, Partitions: 1, Replicas: 1, CompactionLag: time.Hour}
	f.Settings.Topics, f.Settings.Kafka.Brokers = names, testenv.Kafka(t)
	client, err := connect.Kafka(f.Settings.Kafka, kgo.RecordPartitioner(kgo.ManualPartitioner()))
	f.Must(err)
	defer client.Close()
	admin := kadm.NewClient(client)
	f.Must(topics.Ensure(t.Context(), admin, names))
	output, err := topics.NewOutput(t.Context(), admin, names, 1)
	f.Must(err)
	publish := func(e *event.Event) {
		r := output.Event(e)
		outline, _ := topics.Outline(r)
		f.Must(topics.Produce(t.Context(), client, []*kgo.Record{r, output.Latest(outline)}))
	}
	wantBoth := func(state State, part string) (found Finding) {
		t.Helper()
		f.wantPlace("Events topic", state, part)
		return f.wantPlace("Latest topic", state, part)
	}

	e := newEvent("cust-1", month(1), "email=ada@example.com")
	f.Write(e)
	f.Redact(e, "detail.email", "")
	wantBoth(Done, "")
	f.wantPlace("Input topics", Done, "")
	f.Must(topics.Produce(t.Context(), client, []*kgo.Record{{Topic: names.Commands[0], Value: []byte("a command")}}))
	f.wantPlace("Input topics", OutOfReach, "until its retention passes")

	publish(e)
	wantBoth(Waiting, "1 records whose keys a running instance has yet to write again")
	e.Detail[0].Null, e.Encoded = true, nil
	f.Must(f.DB.QueryRow(t.Context(), `SELECT amended_by FROM audit.amendments`).Scan(&e.AmendedBy))
	earliest := time.Now().Add(time.Hour)
	publish(e)
	if until := wantBoth(Waiting, "has 1 older records").Until; until.Before(earliest) || time.Until(until) > 70*time.Minute {
		t.Errorf("it waits until %s, want soon after %s", until, earliest)
	}

	t.Log("a voiding writes the key again, without the value")
	f.Void(e)
	f.Must(f.DB.QueryRow(t.Context(), `SELECT amended_by FROM audit.amendments WHERE voided`).Scan(&e.AmendedBy))
	e.Voided, e.Encoded = true, nil
	publish(e)
	if status := fmt.Sprint(f.status()[0].Places); strings.Contains(status, "yet to write again") {
		t.Errorf("the status is %s", status)
	}

	t.Log("a quiet partition gets a write that no consumer sees, and one that was just written to gets none")
	f.Settings.Kafka.Group, f.Settings.Kafka.InstanceID = unique, "one"
	roll := func(wantEnd int64) error {
		f.Must(topics.RollQuietPartitions(t.Context(), client, f.Settings))
		ends, err := admin.ListEndOffsets(t.Context(), names.Events, names.Latest)
		if err == nil && (ends[names.Events][0].Offset < wantEnd || ends[names.Latest][0].Offset < wantEnd || wantEnd == 3 && ends[names.Events][0].Offset > 3) {
			err = fmt.Errorf("the topics end at %v, want %d", ends.Offsets(), wantEnd)
		}
		return err
	}
	f.Must(roll(3))
	_, err = admin.AlterTopicConfigs(t.Context(), []kadm.AlterConfig{{Name: compactionLag, Value: new("10")}}, names.Events, names.Latest)
	f.Must(err)
	for deadline := time.Now().Add(time.Minute); roll(4) != nil && time.Now().Before(deadline); {
		time.Sleep(10 * time.Millisecond)
	}
	f.Must(roll(4))
	f.Must(topics.Scan(t.Context(), client, names.Events, time.Time{}, func(r *kgo.Record) error {
		if r.Offset > 2 {
			return fmt.Errorf("a consumer gets a record at offset %d", r.Offset)
		}
		return nil
	}))
}
