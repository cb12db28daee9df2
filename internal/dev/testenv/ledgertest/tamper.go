package ledgertest

import (
	"regexp"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// CopyFirstStatement is SQL that queues the ledger's first statement again.
const CopyFirstStatement = `INSERT INTO audit.ledger_queue (batch_id, statement, signature) SELECT batch_id, statement, signature FROM audit.ledger WHERE seq = 0`

// RollBack removes every statement from index size on, with its batch, events, ids
// and checkpoints, as a restore from backup would.
func (l *Log) RollBack(size int64) {
	l.T.Helper()
	l.Exec(`WITH cut AS (DELETE FROM audit.ledger WHERE seq >= $1 RETURNING batch_id),
		events AS (DELETE FROM audit.events WHERE batch_id IN (TABLE cut) RETURNING event_id),
		ids AS (DELETE FROM audit.event_ids WHERE event_id IN (TABLE events)),
		batches AS (DELETE FROM audit.batches WHERE batch_id IN (TABLE cut))
		DELETE FROM audit.checkpoints WHERE size > $1`, size)
}

// RehashBatch makes a batch's entries match its rows, in the same order, and
// returns the statement of the result.
func (l *Log) RehashBatch(id int64) ledger.Statement {
	l.T.Helper()
	rows, _ := l.DB.Query(l.T.Context(), `SELECT `+postgres.EventColumns+` FROM audit.events WHERE batch_id = $1
		ORDER BY position(uuid_send(event_id) IN (SELECT entries FROM audit.batches WHERE batch_id = $1))`, id)
	events, err := pgx.CollectRows(rows, postgres.ScanEvent)
	Must(l.T, err)
	var entries ledger.Entries
	for _, e := range events {
		entries = append(entries, ledger.EntryOf(e))
	}
	l.Exec(`UPDATE audit.batches SET entries = $2 WHERE batch_id = $1`, id, entries.Bytes())
	return ledger.Statement{Batch: &ledger.Batch{ID: id, Events: int64(len(entries)), Root: entries.Root()}}
}

// RehashAll recomputes every hash from the rows, as a forger without a key could.
func (l *Log) RehashAll() {
	l.T.Helper()
	for _, id := range Column[int64](l, `SELECT batch_id FROM audit.ledger WHERE batch_id IS NOT NULL`) {
		text, err := l.RehashBatch(id).Text(l.ID)
		Must(l.T, err)
		l.Exec(`UPDATE audit.ledger SET statement = $2 WHERE batch_id = $1`, id, text)
	}
	l.RehashTree()
}

// Forge is RehashAll, and also replaces every signature and checkpoint by the
// forger's own. It returns the one checkpoint that is left.
func (l *Log) Forge(by Key) *ledger.Checkpoint {
	l.T.Helper()
	l.RehashAll()
	for seq, text := range Column[string](l, `SELECT statement FROM audit.ledger ORDER BY seq`) {
		signature, err := by.SignStatement(text)
		Must(l.T, err)
		l.Exec(`UPDATE audit.ledger SET signature = $2 WHERE seq = $1`, seq, signature)
	}
	l.Exec(`TRUNCATE audit.checkpoints`)
	return l.Checkpoint(by, 0)
}

// alterations each replace the first match of a pattern in a bundle of one event.
var alterations = map[string][2]string{
	"a value":               {`"amount":"10"`, `"amount":"11"`},
	"a string as a number":  {`"amount":"10"`, `"amount":10`},
	"null as empty":         {`"none":null`, `"none":""`},
	"a key removed":         {`"amount":"10",`, ``},
	"a key twice":           {`"amount":"10"`, `"amount":"99","amount":"10"`},
	"a member twice":        {`"action":`, `"action":"DELETED","action":`},
	"a member in capitals":  {`"action":`, `"ACTION":"DELETED","action":`},
	"an unknown member":     {`"sourceType":`, `"approvedBy":"the board","sourceType":`},
	"a column":              {`"service":"odd"`, `"service":"even"`},
	"the message removed":   {`"message":"[^"]*",`, ``},
	"the time":              {`\.123456Z`, `.123457Z`},
	"a finer time":          {`\.123456Z`, `.1234567Z`},
	"the id":                {`"eventId":"[^"]*"`, `"eventId":"` + uuid.Nil.String() + `"`},
	"the salt":              {`"salt":"[^"]*"`, `"salt":"AAAAAAAAAAAAAAAAAAAAAA=="`},
	"the batch":             {`"batchId":`, `"batchId":1`},
	"the statement":         {`\\"events\\":`, `\"events\":1`},
	"an index":              {`"index":`, `"index":1`},
	"a proof":               {`"proof":\["[^"]*"`, `"proof":["` + strings.Repeat("A", 43) + `="`},
	"the checkpoint":        {`/0\\n`, `/0\n1`},
	"the statement removed": {`(?m)^\{"statement".*\n`, ``},
	"the event removed":     {`(?m)^\{"event".*\n`, ``},
	"the event twice":       {`(?m)^(\{"event".*\n)\{"end".*`, `${1}${1}{"end":{"events":2}}`},
	"the end removed":       {`(?m)^\{"end".*\n`, ``},
	"a line after the end":  {`(?m)^(\{"event".*\n)(\{"end".*\n)`, `${1}${2}${1}`},
	"an unknown line":       {`(?m)^\{"end"`, `{"remark":"all approved"}` + "\n" + `{"end"`},
}

// AlteredBundles returns forgeries of a bundle, by name. Every verifier must
// refuse each. The bundle has one event, with the values of Event.
func AlteredBundles(t testing.TB, bundle string) map[string]string {
	t.Helper()
	altered := map[string]string{}
	for name, change := range alterations {
		pattern := regexp.MustCompile(change[0])
		match := pattern.FindStringSubmatchIndex(bundle)
		if match == nil {
			t.Fatalf("%s: the bundle has no %s:\n%s", name, pattern, bundle)
		}
		altered[name] = bundle[:match[0]] + string(pattern.ExpandString(nil, change[1], bundle, match)) + bundle[match[1]:]
	}
	return altered
}
