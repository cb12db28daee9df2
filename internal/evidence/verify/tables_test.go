package verify

import (
	"crypto/rand"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
)

// edit changes a table, requires a finding that names these events, and puts the rows back.
func (f *fixture) edit(table, sql, phrase string, events ...*event.Event) {
	f.T.Helper()
	f.Exec(`CREATE TABLE public.saved AS TABLE audit.` + table + `;` + sql)
	f.wantTampered(phrase, events...)
	f.Exec(fmt.Sprintf(`DELETE FROM audit.%s; INSERT INTO audit.%[1]s OVERRIDING SYSTEM VALUE TABLE public.saved; DROP TABLE public.saved`, table))
}

func is(e *event.Event) string { return ` WHERE event_id = '` + e.EventID + `'` }

func TestEventIDsMustMatchTheLedger(t *testing.T) {
	f := newFixture(t)
	e, planted := f.january[0], ledgertest.Event(time.March)
	f.edit("event_ids", `DELETE FROM audit.event_ids`+is(e), "cannot be found by its id", e)
	f.edit("event_ids", `UPDATE audit.event_ids SET event_time = event_time + '1 microsecond'`+is(e), "with another time", e)
	f.edit("event_ids", `UPDATE audit.event_ids SET event_time = 'infinity'`+is(e), "with another time", e)
	f.edit("event_ids", `INSERT INTO audit.event_ids VALUES ('`+planted.EventID+`', now(), '')`, "planted", planted)

	f.Exec(`DELETE FROM audit.event_ids` + is(e))
	f.options.From.Time = f.february[0].EventTime
	f.wantIntact("Intact: 3 events")
	f.options.From.Time = time.Time{}
	f.Write(new(*e))
	f.wantTampered("was stored 2 times", e)
	// With a row for each, the sums agree.
	f.Exec(`ALTER TABLE audit.event_ids DROP CONSTRAINT event_ids_pkey; INSERT INTO audit.event_ids SELECT * FROM audit.event_ids` + is(e))
	f.wantTampered("lost its primary key")
}

func TestTablesThatRepeatTheLedgerMustMatchIt(t *testing.T) {
	f := newFixture(t)
	redacted, other := f.january[0], f.february[0]
	f.Exec(`INSERT INTO audit.loaded_events TABLE audit.events`)
	f.Amend(redacted, event.Order{Fields: map[string]*event.Correction{"message": nil}})
	f.wantTampered("in audit.loaded_events is not as", redacted)
	f.Exec(`TRUNCATE audit.loaded_events; INSERT INTO audit.loaded_events TABLE audit.events;
		INSERT INTO audit.archives SELECT 0, 2, '0000-000000000000-000000000002-aaaaaaaa.jsonl.gz', count(*), min(batch_id), max(batch_id), min(event_time), max(event_time), '', now() FROM audit.events`)
	f.wantIntact("Accepted: 1 redactions (1 not verified), 0 corrections")

	const insertAmendment = `INSERT INTO audit.amendments (amended_by, event_id, record_id, fields, voided, in_archive) VALUES `
	for _, c := range []struct {
		table, sql, finding string
		named               []*event.Event
	}{
		{"amendments", `DELETE FROM audit.amendments`, "missing from audit.amendments", f.january[:1]},
		{"amendments", `UPDATE audit.amendments SET fields = '{detail.amount}'`, "changed in audit.amendments", f.january[:1]},
		{"amendments", `UPDATE audit.amendments SET voided = true`, "changed in audit.amendments", f.january[:1]},
		{"amendments", `UPDATE audit.amendments SET event_id = '` + other.EventID + `'`, "changed in audit.amendments", f.january[:1]},
		{"amendments", insertAmendment + `(gen_random_uuid(), '` + other.EventID + `', NULL, '{}', true, true)`, "that the ledger does not have", f.february[:1]},
		{"amendments", insertAmendment + `('` + other.EventID + `', NULL, gen_random_uuid(), '{}', false, true)`, "has no such order", nil},
		{"loaded_events", `UPDATE audit.loaded_events SET source_id = 'bob'` + is(other), "in audit.loaded_events", f.february[:1]},
		{"loaded_events", `UPDATE audit.loaded_events SET voided = true` + is(other), "in audit.loaded_events", f.february[:1]},
		{"loaded_events", `UPDATE audit.loaded_events SET batch_id = 9999` + is(other), "in audit.loaded_events", f.february[:1]},
		{"loaded_events", `UPDATE audit.loaded_events SET detail = '[]'` + is(other), "in audit.loaded_events", f.february[:1]},
		{"batches", `UPDATE audit.batches SET events = 2`, "counts 2 events", nil},
		{"batches", `INSERT INTO audit.batches VALUES (9999, now(), 5, 0, 0, '')`, "batch 9999 has events and no statement", nil},
		{"checkpoints", `UPDATE audit.checkpoints SET signed_at = signed_at - interval '1 year'`, "another size or time", nil},
		{"checkpoints", `UPDATE audit.checkpoints SET size = 9 WHERE size = 2`, "another size or time", nil},
		{"installation", `UPDATE audit.installation SET ledger_id = gen_random_uuid()`, "does not name this ledger", nil},
		{"archives", `UPDATE audit.archives SET first_seq = 1`, "does not follow the one before", nil},
		{"archives", `UPDATE audit.archives SET name = '../' || name`, "does not fit its name", nil},
		{"archives", `UPDATE audit.archives SET max_time = min_time`, "leaves out times or batches", nil},
		{"archives", `UPDATE audit.archives SET min_batch = max_batch`, "leaves out times or batches", nil},
		{"archives", `UPDATE audit.archives SET events = 0`, "leaves out times or batches", nil},
	} {
		f.edit(c.table, c.sql, c.finding, c.named...)
	}

	f.Exec(`INSERT INTO audit.ledger_queue (statement) VALUES ($1)`, func() string {
		text, _ := f.Sign(ledger.Statement{Amend: &ledger.Amend{Event: uuid.New(), By: uuid.New(), Void: true}}, f.Key)
		return text
	}())
	if report, text := f.verify(); !strings.Contains(text, "not signed by any") || report.Accepted.Voidings.Count > 0 {
		t.Errorf("an unsigned statement in the queue must be a finding, and no accepted order:\n%s", text)
	}
}

func TestRowsCannotBeHiddenFromVerifyAlone(t *testing.T) {
	f := newFixture(t)
	role := "analyst_" + strings.ToLower(rand.Text())
	f.Exec(`CREATE ROLE ` + role + ` LOGIN PASSWORD 'analyst'; GRANT USAGE ON SCHEMA audit TO ` + role + `; GRANT SELECT ON ALL TABLES IN SCHEMA audit TO ` + role +
		`; REVOKE ALL ON audit.installation, audit.loaded_events FROM ` + role)
	u, err := url.Parse(f.DB.Config().ConnString())
	ledgertest.Must(t, err)
	u.User = url.UserPassword(role, "analyst")
	analyst, err := postgres.Open(t.Context(), &config.Settings{Database: config.Database{URL: u.String()}})
	ledgertest.Must(t, err)
	defer f.Exec(`DROP OWNED BY ` + role + `; DROP ROLE ` + role)
	defer analyst.Close()
	if report, err := Database(t.Context(), analyst, f.options); err != nil || report.Problems > 0 || !strings.Contains(report.Notices[0], "audit.loaded_events was not checked") {
		t.Errorf("with few rights: %v, %+v", err, report)
	}

	f.Exec(`ALTER TABLE audit.events ENABLE ROW LEVEL SECURITY`)
	f.wantIntact("audit.events has row security")
	if _, err := Database(t.Context(), analyst, f.options); err == nil || !strings.Contains(err.Error(), "row-level security") {
		t.Errorf("a policy that applies to verify gave %v", err)
	}
	f.Exec(`ALTER TABLE audit.events DISABLE ROW LEVEL SECURITY`)

	f.Exec(`ALTER TABLE audit.events RENAME TO hidden; CREATE VIEW audit.events AS TABLE audit.hidden`)
	f.wantTampered("audit.events is no table")
	f.Exec(`DROP VIEW audit.events; ALTER TABLE audit.hidden RENAME TO events; ALTER TABLE audit.events DETACH PARTITION audit.events_2026_01`)
	f.wantTampered("was deleted", f.january...)
	f.Exec(`ALTER TABLE audit.events ATTACH PARTITION audit.events_2026_01 DEFAULT`)
	f.wantIntact("Intact: 6 events")

	const setReady = `UPDATE pg_index SET indisready = $1 WHERE indrelid = 'audit.events_2026_01'::regclass`
	f.Exec(setReady, false)
	f.DB.Reset() // a session keeps its list of a table's indexes
	f.forgeEvent(f.january[0].BatchID)
	f.Exec(setReady, true)
	f.wantTampered("audit.events has 7 rows")
}

func TestADropAccountsOnlyForWhatRetentionSaw(t *testing.T) {
	f := newFixture(t)
	march := f.february[0].EventTime.AddDate(0, 1, -1)
	f.Exec(`DELETE FROM audit.events`)
	for phrase, drop := range map[string]ledger.Drop{
		"was deleted":      {Sealed: 1, Unarchived: true},
		"not archived yet": {Archived: 1},
	} {
		drop.To, drop.BeforeBatch, drop.Time = march, 9999, time.Now()
		f.Enqueue(ledger.Statement{Drop: &drop}, f.Key)
		f.wantTampered(phrase, f.february[:3*drop.Sealed]...)
		f.Exec(`DELETE FROM audit.ledger_queue`)
	}

	// BeforeBatch comes from a function of the database, which can be replaced.
	f.Enqueue(ledger.Statement{Drop: &ledger.Drop{To: march, BeforeBatch: 9999}}, f.Key)
	late := f.AddBatch(time.January, 1)
	f.Seal()
	f.wantIntact("Intact: 1 events; retention has removed 6 more")
	f.Exec(`DELETE FROM audit.events`)
	f.wantTampered("was deleted", late...)
}
