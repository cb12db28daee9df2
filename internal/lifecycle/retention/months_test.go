package retention

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/sink/topics"
)

func (f *fixture) publishEvents(events ...*event.Event) {
	f.t.Helper()
	for _, e := range events {
		f.Must(f.runner.kafka.ProduceSync(f.t.Context(), &kgo.Record{Topic: "events", Key: []byte(e.EventID), Value: []byte("event"), Headers: []kgo.RecordHeader{
			{Key: "auditsink-target", Value: []byte(e.Target.Type + "/" + e.Target.ID)},
			{Key: "auditsink-time", Value: []byte(formatInt(e.EventTime.UnixMicro()))},
		}}).FirstErr())
	}
}

func TestAMonthIsDroppedOnceAllOfItIsOldAndArchived(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	// The cutoff is within month(6), after that month's only event.
	f.Settings.Retention.Keep.Duration = time.Since(month(6).AddDate(0, 0, 15)).Truncate(24 * time.Hour)
	old, recent := newEvent("cust-1", month(6).Add(-time.Microsecond)), newEvent("cust-2", month(6))
	f.Write(old, recent)
	f.publishEvents(old, recent)
	result := f.run()
	if f.wantMonths(result, "some of its events are not archived yet"); result.overdueMonths() != 1 {
		t.Error("the month does not count as overdue")
	}

	f.archive()
	f.wantMonths(f.dryRun(), dropped)
	f.Assert(`SELECT count(*) = 2 FROM audit.events`)
	f.wantMonths(f.run(), dropped)
	f.Assert(`SELECT array_agg(source_id::text) = '{cust-2}' FROM audit.events`)
	f.Assert(`SELECT (statement::jsonb #>> '{drop,from}')::timestamptz = $1 AND (statement::jsonb #>> '{drop,to}')::timestamptz = $2
		AND statement::jsonb #>> '{drop,archived}' = '1' FROM audit.ledger WHERE statement::jsonb ? 'drop'`, month(7), month(6))
	f.ApplyRequests()
	f.Assert(`SELECT source_id = 'alice' AND detail ->> 'events' = '1' FROM audit.events WHERE action = 'AUDITSINK_EVENTS_DROPPED'`)

	if again := f.run(); again.Tombstones != 0 {
		t.Errorf("a second run wrote %d tombstones", again.Tombstones)
	}
	records, _, err := topics.Fetch(t.Context(), f.runner.kafka, "events", 0, 2, 10)
	if err != nil || len(records) != 1 || string(records[0].Key) != old.EventID || records[0].Value != nil {
		t.Errorf("want one tombstone for the dropped event, got %v and %v", records, err)
	}
}

func TestAForgedArchiveRowDropsNothing(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.Write(newEvent("cust-1", month(1)))
	f.archive()
	f.Write(newEvent("cust-2", month(8)))

	const insert = `INSERT INTO audit.archives (first_seq, end_seq, name, events, sha256, verified_at) `
	for _, forgery := range []struct{ sql, says string }{
		{insert + `SELECT end_seq, 1000000, 'forged', 0, sha256, now() FROM audit.archives`, "names no file that holds"},
		{`WITH gone AS (DELETE FROM audit.archives WHERE name = 'forged' RETURNING *) ` + insert +
			`SELECT first_seq, end_seq, '0000-000000000001-000001000000-aaaaaaaa.jsonl.gz', 0, sha256, now() FROM gone`, "is missing"},
		// This row names a real file, but claims a wider range for it.
		{`WITH gone AS (DELETE FROM audit.archives RETURNING *) ` + insert +
			`SELECT 0, 1000000, name, 0, sha256, now() FROM gone WHERE first_seq = 0`, "names no file that holds"},
	} {
		f.Exec(forgery.sql)
		_, err := f.runner.Run(t.Context())
		wantError(t, err, forgery.says)
	}
	f.Assert(`NOT EXISTS (SELECT FROM audit.drops)`)
}

func TestADamagedFileKeepsOnlyItsOwnMonth(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	for _, ago := range []int{8, 7} {
		f.Write(newEvent("cust-1", month(ago)))
		f.archive()
	}
	paths, err := filepath.Glob(filepath.Join(f.Settings.Archive.URL, "*.gz"))
	f.Must(err)
	f.Must(os.Truncate(paths[0], 100))
	result, err := f.runner.Run(t.Context())
	wantError(t, err, "is not as it was written")
	f.wantMonths(result, "an error got in the way", dropped)
}

func TestTheOnlyCopyOfACorrectionIsKept(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	e := newEvent("cust-1", month(8), "email=typo@example.com")
	f.Write(e)
	f.archive()
	f.Redact(e, "detail.email", "right@example.com")
	f.wantMonths(f.run(), "an archive file has not followed a redaction")

	files, err := archive.Open(f.Settings.Archive)
	f.Must(err)
	_, err = archive.NewRewriter(f.Store, files).Run(t.Context(), false)
	f.Must(err)
	f.wantMonths(f.run(), dropped)
}
