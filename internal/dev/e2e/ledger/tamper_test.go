package ledger_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	secondBatch = `(SELECT batch_id FROM audit.ledger WHERE seq = 1)`
)

func TestTampering(t *testing.T) {
	t.Parallel()
	original, events := sealedLog(t)
	saved := original.file(original.Run("ledger", "checkpoint"))
	original.verify(intact, "--checkpoint", saved).counts(events)

	for name, try := range map[string]func(*site){
		"each column": changeEachColumn,
		"time ranges": timeRanges,
		"rows": func(s *site) {
			ids := s.ids(`batch_id = ` + secondBatch)
			s.exec(`DELETE FROM audit.events WHERE event_id = $1`, ids[0])
			s.exec(`INSERT INTO audit.events SELECT * FROM audit.events WHERE event_id = $1`, ids[1])
			s.exec(`UPDATE audit.events e SET kafka_offset = o.kafka_offset, kafka_partition = o.kafka_partition FROM audit.events o
				WHERE e.event_id = ANY ($1) AND o.event_id = ANY ($1) AND e.event_id <> o.event_id`, ids[2:4])
			forged := []string{s.forge(ids[4], "batch_id"), s.forge(ids[4], "9999")}
			s.verify(tampered).names(append(forged, ids[:4]...)...).says("was deleted").says("is in no batch")
			s.says(tampered, "TAMPERED: event "+ids[0], "verify", "--key", s.key+".pub")
			s.says(1, "does not match the ledger", "prove", "--event", ids[2])
		},
		"a dropped partition": func(s *site) {
			partition := rig.Value[string](s.Deployment, `SELECT tableoid::regclass::text FROM audit.events ORDER BY event_time LIMIT 1`)
			ids := s.ids(`tableoid = $1::regclass`, partition)
			s.exec(`DROP TABLE ` + partition)
			s.verify(tampered).names(ids...)
			// Nor does a statement help that says retention did it.
			s.enqueue(nil, ledger.Statement{Drop: &ledger.Drop{To: time.Now(), BeforeBatch: 9999}}, s.signer(newKey(s.t)))
			s.verify(tampered).says("not signed by any of the given keys")
		},
		"a deleted batch": func(s *site) {
			s.exec(`DELETE FROM audit.events WHERE batch_id = ` + secondBatch + `; DELETE FROM audit.batches WHERE batch_id = ` + secondBatch)
			s.verify(tampered).says("none of its rows is left")
			s.exec(`DELETE FROM audit.ledger WHERE seq = 1`)
			s.verify(tampered, "--no-published").says("statement 1 was changed, moved or removed")
		},
		"a forged batch": func(s *site) {
			id := s.forge(s.ids("true")[0], "9999")
			s.exec(`INSERT INTO audit.batches VALUES (9999, now(), 1, 0, 0, '')`)
			s.enqueue(new(int64(9999)), s.rehash(9999), s.signer(newKey(s.t)))
			s.verify(tampered).names(id)
		},
		"a copied statement": func(s *site) {
			s.exec(copyStatement)
			s.verify(tampered).says("more than one statement")
		},
		"reordered statements": func(s *site) {
			s.exec(`UPDATE audit.ledger SET seq = -1 - seq WHERE seq < 2; UPDATE audit.ledger SET seq = 2 + seq WHERE seq < 0`)
			s.rebuild(nil)
			s.verify(tampered, "--no-published").says("contradicts")
		},
		"a cut tail": func(s *site) {
			s.cutTail()
			s.verify(intact, "--no-published").says("a cut tail or a rollback would not show")
			s.verify(tampered).says("which was published: its tail was cut")
			s.verify(tampered, "--no-published", "--checkpoint", saved).says("which was saved: its tail was cut")
		},
		"all hashes recomputed": func(s *site) {
			ids := s.ids(`batch_id = ` + secondBatch)
			s.exec(`UPDATE audit.events SET source_id = 'someone else' WHERE event_id = $1`, ids[0])
			s.rebuild(nil)
			s.verify(tampered, "--no-published").says("contradicts").names(ids...)
			s.exec(`TRUNCATE audit.checkpoints`)
			s.verify(tampered, "--no-published").names(ids...)

			own := newKey(s.t)
			s.rebuild(s.signer(own))
			s.verify(tampered, "--no-published").says("no checkpoint by a given key")
			// The forgery is sound but for its key, and for what was saved before.
			s.verify(intact, "--no-published", "--key", own+".pub")
			s.verify(tampered, "--no-published", "--key", own+".pub", "--checkpoint", saved).says("which was saved")
		},
		"everything deleted": func(s *site) {
			s.exec(`TRUNCATE audit.events, audit.batches, audit.ledger, audit.checkpoints`)
			s.verify(tampered).says("its tail was cut")
			s.verify(unchecked, "--no-published").says("nothing in this log is signed")
		},
		"no way to check": func(s *site) {
			s.verify(unchecked, "--key", s.key).says("is a private key")
			s.verify(unchecked, "--checkpoint", s.file("junk"))
			s.verify(unchecked, "--checkpoint-topic", s.Group+".absent").says("--no-published")
			s.exec(`ALTER TABLE audit.events DROP message`)
			s.verify(unchecked).says("message")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			try(original.fork(t))
		})
	}
}

const copyStatement = `INSERT INTO audit.ledger_queue (batch_id, statement, signature) SELECT batch_id, statement, signature FROM audit.ledger WHERE seq = 0`

// edits are ways to change a column, written @, of each type.
var edits = map[string][]string{
	"uuid":        {`gen_random_uuid()`, `NULL`},
	"timestamptz": {`@ + interval '1 microsecond'`},
	"text":        {`coalesce(@, '') || ' '`, `coalesce(@, '')`, `NULL`},
	"_text":       {`@ || '{message}'`, `coalesce(@, '{}')`},
	"bool":        {`NOT @`, `NULL`},
	"int4":        {`@ + 1`, `NULL`},
	"int8":        {`coalesce(@, 0) + 1`, `NULL`},
	"bytea":       {`coalesce(@, '') || '\x00'`, `substring(sha256(@), 1, 16)`, `NULL`},
	"jsonb": {`@ || '{"new": null}'`, `'{}'`, `'null'`, `'[]'`, `NULL`,
		`regexp_replace(@::text, '"(\d+)"', '\1')`, `replace(@::text, '"app"', '["app"]')`},
}

// changeEachColumn makes every edit to an event of its own, so that one run
// of verify shows whether each is noticed.
func changeEachColumn(s *site) {
	all, changed := s.ids("true"), map[string]string{}
	victims := []string{}
	for _, attribute := range rig.Column[[]string](s.Deployment, `SELECT ARRAY[attname::text, typname::text] FROM pg_attribute
		JOIN pg_type t ON t.oid = atttypid WHERE attrelid = 'audit.events'::regclass AND attnum > 0 AND NOT attisdropped`) {
		column, kind := attribute[0], attribute[1]
		s.exec(`ALTER TABLE audit.events ALTER ` + column + ` DROP NOT NULL`)
		before := len(victims)
		for _, edit := range edits[kind] {
			edit = "(" + strings.ReplaceAll(edit, "@", column) + ")::" + kind
			for _, id := range s.ids(column+` IS DISTINCT FROM `+edit+` AND event_id = ANY ($1) AND event_id <> ALL ($2) LIMIT 1`, all, victims) {
				s.exec(`UPDATE audit.events SET `+column+` = `+edit+` WHERE event_id = $1`, id)
				victims, changed[id] = append(victims, id), column+" = "+edit
			}
		}
		if len(victims) == before {
			s.t.Errorf("no edit changes the column %s, of type %s", column, kind)
		}
	}
	named := s.verify(tampered).counts(len(all) - len(victims)).named()
	for _, id := range all {
		if edit, was := changed[id]; was != slices.Contains(named, id) {
			s.t.Errorf("event %s: changed is %t (%s), and named is not", id, was, edit)
		}
	}
}

func timeRanges(s *site) {
	const middle = `(SELECT event_time FROM audit.events ORDER BY 1 OFFSET 100 LIMIT 1)`
	at := rig.Value[time.Time](s.Deployment, middle)
	bound, earlier := at.Format(time.RFC3339Nano), s.ids(`event_time < $1`, at)
	onBound := s.ids(`event_time = $1`, at)[0]
	s.exec(`UPDATE audit.events SET action = 'DELETED' WHERE event_id = $1`, onBound)
	s.verify(intact, "--to", bound).counts(len(earlier))
	s.verify(tampered, "--from", bound).names(onBound)
	// An event that is moved out of the range is missed in it.
	s.exec(`UPDATE audit.events SET event_time = $2 WHERE event_id = $1`, earlier[0], at)
	s.verify(tampered, "--to", bound).names(earlier[0])
	s.verify(unchecked, "--from", bound, "--to", bound).says("must be later")
}

func (s *site) cutTail() {
	s.exec(`DELETE FROM audit.checkpoints WHERE size = (SELECT max(size) FROM audit.checkpoints);
		CREATE TEMP TABLE cut AS SELECT batch_id FROM audit.ledger WHERE seq >= (SELECT max(size) FROM audit.checkpoints);
		DELETE FROM audit.events USING cut WHERE events.batch_id = cut.batch_id;
		DELETE FROM audit.batches USING cut WHERE batches.batch_id = cut.batch_id;
		DELETE FROM audit.ledger USING cut WHERE ledger.batch_id = cut.batch_id`)
}

// forge adds an event like another, in a batch given as SQL.
func (s *site) forge(like, batch string) string {
	id := uuid.NewString()
	s.exec(`INSERT INTO audit.events SELECT (jsonb_populate_record(e, jsonb_build_object('event_id', $2::text, 'batch_id', `+batch+`))).*
		FROM audit.events e WHERE event_id = $1`, like, id)
	return id
}

func (s *site) signer(key string) *ledger.Signer {
	signer, err := ledger.LoadSigner(key)
	s.Must(err)
	return signer
}

func (s *site) ledgerID() uuid.UUID {
	return rig.Value[uuid.UUID](s.Deployment, `SELECT ledger_id FROM audit.installation`)
}

func (s *site) sign(statement ledger.Statement, by *ledger.Signer) (string, []byte) {
	text, err := statement.Text(s.ledgerID())
	s.Must(err)
	signature, err := by.SignStatement(text)
	s.Must(err)
	return text, signature
}

func (s *site) enqueue(batch *int64, statement ledger.Statement, by *ledger.Signer) {
	text, signature := s.sign(statement, by)
	s.exec(`INSERT INTO audit.ledger_queue (batch_id, statement, signature) VALUES ($1, $2, $3)`, batch, text, signature)
}

// rehash makes a batch's entries fit its rows, keeping their order, and returns its statement.
func (s *site) rehash(batch int64) ledger.Statement {
	rows, _ := s.DB.Query(s.t.Context(), `SELECT `+postgres.EventColumns+` FROM audit.events WHERE batch_id = $1
		ORDER BY position(uuid_send(event_id) IN (SELECT entries FROM audit.batches WHERE batch_id = $1))`, batch)
	events, err := pgx.CollectRows[*event.Event](rows, postgres.ScanEvent)
	s.Must(err)
	var entries ledger.Entries
	for _, e := range events {
		entries = append(entries, ledger.EntryOf(e))
	}
	s.exec(`UPDATE audit.batches SET entries = $2 WHERE batch_id = $1`, batch, entries.Bytes())
	return ledger.Statement{Batch: &ledger.Batch{ID: batch, Events: int64(len(entries)), Root: entries.Root()}}
}

// rebuild recomputes every hash in the database. With a signer, it replaces
// the signatures and the checkpoints too.
func (s *site) rebuild(by *ledger.Signer) {
	var tree ledger.Tree
	for seq, batch := range rig.Column[int64](s.Deployment, `SELECT batch_id FROM audit.ledger ORDER BY seq`) {
		text, signature := s.sign(s.rehash(batch), by)
		s.exec(`UPDATE audit.ledger SET statement = $2, signature = coalesce($3, signature), hashes = $4 WHERE seq = $1`,
			seq, text, signature, tree.AppendStatement(text))
	}
	if by != nil {
		c, err := by.SignCheckpoint(s.ledgerID(), 0, &tree)
		s.Must(err)
		s.exec(`TRUNCATE audit.checkpoints`)
		s.exec(`INSERT INTO audit.checkpoints (size, signed_at, note) VALUES ($1, $2, $3)`, c.Size, c.Time, c.Note)
	}
}
