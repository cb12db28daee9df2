package retention

import (
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/topics"
)

// blindPostgres makes the database say that nothing keeps any month.
const blindPostgres = `CREATE OR REPLACE FUNCTION audit.why_kept(moment timestamptz, archived bigint) RETURNS text LANGUAGE sql AS 'SELECT NULL::text'`

func TestRowsThatAreEditedForTheMomentSlipPastNoHold(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	held := newEvent("cust-1", month(8), "case=4711")
	f.Write(held)
	f.Write(newEvent("cust-2", month(8)))
	f.archive()
	f.hold(filter.Filter{Detail: []string{"case=4711"}})
	f.Exec(blindPostgres)
	f.Exec(`CREATE TABLE public.saved AS SELECT * FROM audit.events WHERE source_id = 'cust-1'`)
	for _, c := range []struct{ edit, says string }{
		{`UPDATE audit.events SET detail = '{"case": "0"}' WHERE source_id = 'cust-1'`, "is not as the ledger has it"},
		{`UPDATE audit.events SET event_time = now() WHERE source_id = 'cust-1'`, "was deleted"},
		{`DELETE FROM audit.events WHERE source_id = 'cust-1'`, "was deleted"},
	} {
		f.Exec(c.edit)
		f.wantRefusal(c.says)
		f.Exec(`DELETE FROM audit.events WHERE source_id = 'cust-1'; INSERT INTO audit.events TABLE public.saved`)
	}

	f.Redact(held, "detail.case", "")
	f.wantMonths(f.run(), "it is under hold 1, which a redacted event may have matched")

	f.restart()
	f.Exec(`DELETE FROM audit.events WHERE source_id = 'cust-1'; DELETE FROM audit.batches WHERE batch_id = (SELECT batch_id FROM public.saved)`)
	f.wantRefusal("was deleted or rewritten")
}

func TestAHoldCannotBeTakenOutOfTheLedgerForTheMoment(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.Write(newEvent("cust-1", month(8)))
	f.archive()
	f.hold(filter.Filter{})
	f.publish()
	f.Exec(`DELETE FROM audit.holds; DELETE FROM audit.events WHERE action = 'AUDITSINK_HOLD_PLACED'`)

	f.Exec(`UPDATE audit.ledger SET statement = replace(statement, 'HOLD_PLACED', 'HOLD_PLAYED')`)
	f.wantRefusal("not the one that was signed")
	f.Exec(`DELETE FROM audit.ledger WHERE statement LIKE '%HOLD_PLAYED%'`)
	f.wantRefusal("not the one that was signed")
	// What is left is a sound ledger with its own checkpoint, as it was before the hold.
	f.Exec(`DELETE FROM audit.ledger WHERE seq > 0; DELETE FROM audit.checkpoints WHERE size > 1`)
	f.wantRefusal("which was published")
	f.Exec(`DELETE FROM audit.ledger; DELETE FROM audit.checkpoints`)
	f.wantRefusal("cannot be trusted")
}

func TestADropStatesOnlyWhatRetentionHasChecked(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	e := newEvent("cust-1", month(8))
	f.Write(newEvent("cust-0", month(1)))
	f.archive()
	f.Write(e)
	f.Exec(blindPostgres)
	f.wantMonths(f.run(), "some of its events are not archived yet")

	f.archive()
	f.WriteUnsealed(newEvent("cust-2", month(8)))
	f.Exec(`DELETE FROM audit.ledger_queue`)
	f.wantMonths(f.run(), "the ledger had 1 of its events")

	f.Exec(`DELETE FROM audit.events WHERE source_id = 'cust-2';
		ALTER FUNCTION audit.drop_month RENAME TO honest_drop;
		CREATE FUNCTION audit.drop_month(moment timestamptz, rechecked bigint) RETURNS audit.drops LANGUAGE plpgsql AS $$
		DECLARE d audit.drops := audit.honest_drop(moment, rechecked);
		BEGIN d.before_batch := 1000000; d.archived := 0; RETURN d; END $$`)
	f.wantMonths(f.run(), dropped)
	f.Assert(`SELECT statement::jsonb -> 'drop' @> jsonb_build_object('beforeBatch', $1::bigint, 'archived', 2, 'sealed', 2)
		FROM audit.ledger WHERE statement::jsonb ? 'drop'`, e.BatchID+1)
}

func TestOnlyASignedDropGivesTombstones(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	old, live := newEvent("cust-1", month(8)), newEvent("cust-2", month(1))
	f.Write(old, live)
	f.publishEvents(old, live)
	f.archive()
	f.wantMonths(f.run(), dropped)
	late := newEvent("cust-3", month(8))
	f.Write(late)
	// Kafka's timestamps are in milliseconds, and this one must be after the drop.
	f.Assert(`SELECT pg_sleep(0.002) IS NOT NULL`)
	f.publishEvents(late)

	f.Exec(`DELETE FROM audit.events; UPDATE audit.drops SET swept_at = NULL, swept_offsets = '{}', during = tstzrange(lower(during), NULL)`)
	f.Exec(`INSERT INTO audit.drops (during, events, before_batch, archived) VALUES (tstzrange($1, $2), 1, 1000, 0)`, month(1), month(0))
	f.Exec(`INSERT INTO audit.ledger_queue (statement, signature) SELECT jsonb_set(jsonb_set(statement::jsonb, '{drop,from}', to_jsonb($1::timestamptz)),
		'{drop,to}', to_jsonb($2::timestamptz))::text, signature FROM audit.ledger WHERE statement::jsonb ? 'drop'`, month(1), month(0))
	if _, err := f.runner.Run(t.Context()); err != nil {
		t.Fatal(err)
	}
	records, _, err := topics.Fetch(t.Context(), f.runner.kafka, "events", 0, 0, 100)
	f.Must(err)
	var tombstones int
	for _, r := range records {
		if r.Value != nil {
			continue
		}
		if tombstones++; string(r.Key) != old.EventID {
			t.Errorf("event %s was not dropped, and has a tombstone", r.Key)
		}
	}
	if tombstones == 0 {
		t.Error("the dropped event has no tombstone")
	}
}

func TestAHoldWithoutItsRowKeepsDeadLettersAndTheirTopic(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	for _, at := range []time.Time{month(9), month(7)} {
		f.WriteDeadLetter(at.String(), at)
		f.Must(f.runner.kafka.ProduceSync(t.Context(), &kgo.Record{Topic: "dead-letters", Value: []byte("letter"), Timestamp: at}).FirstErr())
	}
	f.hold(filter.Filter{Range: filter.Range{From: filter.Time{Time: month(7)}, To: filter.Time{Time: month(6)}}})
	f.Exec(`DELETE FROM audit.holds`)
	if result := f.run(); result.DeadLetters != 1 || result.Trimmed != 1 {
		t.Errorf("want only the older letter gone, got %+v", result)
	}
	f.ApplyRequests()
	f.Assert(`SELECT detail ->> 'held' = $1 FROM audit.events WHERE action = 'AUDITSINK_RECORDS_PURGED'`, month(7).Format(time.RFC3339)+"/"+month(6).Format(time.RFC3339))

	f.Exec(`DELETE FROM audit.dead_letters`)
	if result := f.run(); result.Trimmed != 0 {
		t.Error("the last copy of a held letter was cut off the topic")
	}
}
