package operating

import (
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/model/event"
)

func TestReconcileBelievesOnlyARecordedPurgeAndStillReportsRepeats(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1})
	p := d.Start()
	records := valid(d, 2)
	d.Send(append(records, badFraming, records[0])...)
	d.Drain()
	execute(t, d, `DELETE FROM audit.duplicates; DELETE FROM audit.dead_letters;
		INSERT INTO audit.purges (cutoff, dead_letters, duplicates) VALUES (now() + interval '1 hour', 1, 1)`)
	assertOutput(t, d, 1, []string{"reconcile", "--retention=30d", "--retention-unarchived"}, "/0/2  missing_in_postgres", "/0/3  missing_in_postgres")
	// Only the event of a purge excuses them. Its cut-off lies after every record's timestamp.
	purged := event.Own(event.Operator("ops"), "RECORDS_PURGED", "RETENTION", "dead-letters", map[string]string{"before": time.Now().Format(time.RFC3339)})
	execute(t, d, `INSERT INTO audit.outbox (request) VALUES ($1)`, event.Request{Version: event.RequestVersion, Event: purged})
	d.Drain()
	p.Stop()
	assertOutput(t, d, 1, []string{"reconcile"}, "/0/2  missing_in_postgres")
	// That one was signed by nobody. The first release's have no verification, and count.
	execute(t, d, `UPDATE audit.events SET source_meta = '{}' WHERE event_id = $1`, purged.EventID)
	d.ForgetDerived()
	assertOutput(t, d, 0, []string{"reconcile"}, "2 offsets were removed by retention")

	execute(t, d, `INSERT INTO audit.events SELECT * FROM audit.events WHERE kafka_offset = 0 AND service IS NULL`)
	for _, r := range []*kgo.Record{d.Read(d.Events)[1], d.Read(d.DeadLetters)[0]} {
		d.Must(d.Client.ProduceSync(t.Context(), &kgo.Record{Topic: r.Topic, Key: r.Key, Value: r.Value, Headers: r.Headers}).FirstErr())
	}
	assertOutput(t, d, 1, []string{"reconcile"}, "/0/0  twice_in_postgres", "/0/1  twice_on_topic", "/0/2  twice_on_topic")
}
