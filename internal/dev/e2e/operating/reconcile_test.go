package operating

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/ops/reconcile"
)

func counts(r reconcile.Report) [4]int64 {
	return [4]int64{r.Events, r.Duplicates, r.DeadLetters, r.Requests}
}

// deleteBefore does to partition 0 what retention would.
func deleteBefore(t *testing.T, d *rig.Deployment, topic string, offset int64) {
	var offsets kadm.Offsets
	offsets.AddOffset(topic, 0, offset, -1)
	responses, err := d.Admin.DeleteRecords(t.Context(), offsets)
	d.Must(errors.Join(err, responses.Error()))
}

func TestReconcileRaisesNoFalseAlarm(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1})
	// Only a limit on its size lets the topic lose a new dead letter.
	d.CreateTopic(d.DeadLetters, 1, "cleanup.policy=delete", "retention.bytes=1073741824")
	strict := d.Start("--max-event-age=1h")
	late := rig.Viewed("acc-late")
	late.Time = late.Time.Add(-2 * time.Hour)
	records := valid(d, 3)
	d.Send(append(records, records[0], badFraming, d.Command(late))...)
	producer := d.NewClient(kgo.TransactionalID(d.Group + "-producer"))
	for _, end := range []kgo.TransactionEndTry{kgo.TryAbort, kgo.TryCommit} {
		d.Must(producer.BeginTransaction())
		d.SendWith(producer, valid(d, 2)...)
		d.Must(producer.EndTransaction(t.Context(), end))
	}
	d.Drain()
	strict.Stop()
	d.Start()
	assertOutput(t, d, 1, []string{"dead-letters", "retry", "--all"}) // the late one lands, and the junk does not
	d.Drain()

	want := [4]int64{3 + 2 + 2, 1, 2, 2} // the retry and the change of settings are events too
	for _, window := range []string{"--window=1000", "--window=4"} {
		if r := runJSON[reconcile.Report](t, d, 0, "reconcile", window); counts(r) != want || r.Records != 12 || r.ExpiredLetters != 0 {
			t.Errorf("%s: got %+v, want counts %v", window, r, want)
		}
	}
	if r := runJSON[reconcile.Report](t, d, 0, "reconcile", "--partition=0", "--from-offset=2", "--to-offset=4"); counts(r) != [4]int64{1, 1, 1, 0} {
		t.Errorf("offsets 2 to 4: got %+v", r)
	}
	deleteBefore(t, d, d.DeadLetters, d.Read(d.DeadLetters)[1].Offset)
	if r := runJSON[reconcile.Report](t, d, 0, "reconcile"); counts(r) != want || r.ExpiredLetters != 1 {
		t.Errorf("after retention: got %+v", r)
	}

	// Beside live ingestion.
	began := time.Now().Add(time.Millisecond).Format(time.RFC3339Nano)
	ctx, stop := context.WithCancel(t.Context())
	streamed := make(chan error, 1)
	go func() {
		pace := time.Tick(5 * time.Millisecond)
		streamed <- d.Stream(t.Context(), func(yield func(rig.Record) bool) {
			for r := range d.Traffic(1, 1_000_000) {
				if <-pace; ctx.Err() != nil || !yield(r) {
					return
				}
			}
		})
	}()
	for seen, grew := int64(12), 0; grew < 3; {
		if r := runJSON[reconcile.Report](t, d, 0, "reconcile"); r.Records > seen {
			seen, grew = r.Records, grew+1
		}
	}
	stop()
	d.Must(<-streamed)
	d.Drain()
	all := runJSON[reconcile.Report](t, d, 0, "reconcile")
	before, after := runJSON[reconcile.Report](t, d, 0, "reconcile", "--until", began), runJSON[reconcile.Report](t, d, 0, "reconcile", "--since", began)
	if before.Records != 12 || after.Records != all.Records-12 || all.Pending != 0 {
		t.Errorf("%d records before and %d after, of %+v", before.Records, after.Records, all)
	}
}

func TestReconcileNamesWhatIsNotAccountedFor(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1})
	p := d.Start()
	records := valid(d, 8)
	d.Send(append(records, badFraming, badFraming, badFraming, records[6], records[7])...)
	d.Drain()
	p.Stop()
	assertOutput(t, d, 0, []string{"reconcile"}, "Read 13 records", "exactly one fate")

	again := func(r *kgo.Record) {
		d.Must(d.Client.ProduceSync(t.Context(), &kgo.Record{Topic: r.Topic, Key: r.Key, Value: r.Value, Headers: r.Headers}).FirstErr())
	}
	again(d.Read(d.Events)[1])
	execute(t, d, `DELETE FROM audit.events WHERE kafka_offset = 2`)
	execute(t, d, `INSERT INTO audit.events SELECT * FROM audit.events WHERE kafka_offset = 3`)
	execute(t, d, `UPDATE audit.events SET event_id = gen_random_uuid() WHERE kafka_offset = 4`)
	execute(t, d, `DELETE FROM audit.event_ids WHERE event_id IN (SELECT event_id FROM audit.duplicates WHERE kafka_offset = 11)`)
	execute(t, d, `DELETE FROM audit.dead_letters WHERE kafka_offset = 8`)
	// A refill may swap an event with its duplicate, which is no problem.
	execute(t, d, `UPDATE audit.events SET kafka_offset = 12 WHERE kafka_offset = 7;
		UPDATE audit.duplicates SET kafka_offset = 7, record_id = overlay(record_id::text placing '07' from 35)::uuid WHERE kafka_offset = 12`)
	// The dead-letter topic starts anew: without 10, with 9 twice, and with one for the event at 5.
	letters := d.Read(d.DeadLetters)
	recreate(t, d, d.DeadLetters)
	again(letters[1])
	again(letters[1])
	id := event.Header(letters[1], "auditsink-record-id")
	copy(id[len(id)-2:], "05")
	again(letters[1])

	want := []string{
		"1 twice_on_topic", "2 missing_in_postgres", "3 twice_in_postgres", "4 missing_on_topic", "5 other_fate_on_topic",
		"8 missing_in_postgres", "9 twice_on_topic", "10 missing_on_topic", "11 missing_in_postgres",
	}
	findings := func(args ...string) (got []string) {
		for _, f := range runJSON[reconcile.Report](t, d, 1, append([]string{"reconcile"}, args...)...).Findings {
			got = append(got, fmt.Sprint(f.Offset, " ", f.Problem))
		}
		return got
	}
	for _, window := range []string{"--window=1000", "--window=5"} {
		if got := findings(window); !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", window, got, want)
		}
	}
	events := d.Read(d.Events)
	recreate(t, d, d.Events)
	for _, r := range events[1:] {
		again(r)
	}
	assertOutput(t, d, 1, []string{"reconcile", "--limit=1"}, d.Commands[0]+"/0/0  missing_on_topic", "9 more problems")

	d.Send(valid(d, 1)...)
	assertOutput(t, d, 2, []string{"reconcile", "--partition=0", "--from-offset=13"}, "not ingested yet")
	assertOutput(t, d, 2, []string{"reconcile", "--topic=other"}, "no input topic")
	assertOutput(t, d, 2, []string{"reconcile", "--from-offset=1"}, "need --partition")
}

// recreate replaces a topic, and the rig's client, which would keep to the old one.
func recreate(t *testing.T, d *rig.Deployment, topic string) {
	_, err := d.Admin.DeleteTopic(t.Context(), topic)
	d.Must(err)
	d.Client = d.NewClient()
	d.Admin = kadm.NewClient(d.Client)
	d.CreateTopic(topic, 1)
}

func TestReconcileTellsARecreatedTopicFromTheOldOne(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1})
	old := valid(d, 4)
	keyed := rig.Viewed("acc-keyed")
	keyed.ID = ""
	for i, records := range [][]rig.Record{old, {old[0], badFraming, valid(d, 1)[0], d.Command(keyed).Header("idempotency-key", "k")}} {
		if i > 0 {
			recreate(t, d, d.Commands[0])
		}
		d.Send(records...)
		p := d.Start()
		d.AwaitSQL(`SELECT sum(published_offset) = $1 FROM audit.positions`, 4*(i+1))
		p.Stop()
	}
	if r := runJSON[reconcile.Report](t, d, 0, "reconcile"); counts(r) != [4]int64{2, 1, 1, 0} {
		t.Errorf("got %+v", r)
	}
	execute(t, d, `DELETE FROM audit.events WHERE target_id = 'acc-keyed'`)
	assertOutput(t, d, 1, []string{"reconcile"}, "/0/3  missing_in_postgres", "problems: 1,")
}
