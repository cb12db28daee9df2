package ledger_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// TestTampering covers the command: its flags, output and exit codes. Package
// verify has a test for each kind of tampering.
func TestTampering(t *testing.T) {
	t.Parallel()
	original, events := sealedLog(t)
	saved := original.file(original.Run("ledger", "checkpoint"))
	original.verify(intact, "--checkpoint", saved).wantIntact(events)

	for name, try := range map[string]func(*deployment){
		"each column": changeEachColumn,
		"time ranges": timeRanges,
		"two rows swap their offsets": func(s *deployment) {
			ids := s.ids(`batch_id = (SELECT batch_id FROM audit.batches ORDER BY events DESC LIMIT 1) LIMIT 2`)
			s.exec(`UPDATE audit.events e SET kafka_offset = o.kafka_offset, kafka_partition = o.kafka_partition FROM audit.events o
				WHERE e.event_id = ANY ($1) AND o.event_id = ANY ($1) AND e.event_id <> o.event_id`, ids)
			s.verify(tampered).wantNamed(ids...)
			s.wantOutput(tampered, "TAMPERED: event "+ids[0], "verify", "--key", s.key+".pub")
			s.wantOutput(1, "does not match the ledger", "prove", "--event", ids[0])
		},
		"a cut tail": func(s *deployment) {
			s.cutTail()
			s.verify(intact, "--no-published").wantOutput("a cut tail or a rollback would not show")
			s.verify(tampered).wantOutput("which was published: its tail was cut")
			s.verify(tampered, "--no-published", "--checkpoint", saved).wantOutput("which was saved: its tail was cut")
		},
		"everything deleted": func(s *deployment) {
			s.exec(`TRUNCATE audit.events, audit.batches, audit.ledger, audit.checkpoints`)
			s.verify(tampered).wantOutput("its tail was cut")
			s.verify(unchecked, "--no-published").wantOutput("nothing in this log is signed")
		},
		"no way to check": func(s *deployment) {
			s.verify(unchecked, "--key", s.key).wantOutput("is a private key")
			s.verify(unchecked, "--checkpoint", s.file("junk"))
			s.verify(unchecked, "--checkpoint-topic", s.Group+".absent").wantOutput("--no-published")
			s.exec(`ALTER TABLE audit.events DROP message CASCADE`)
			s.verify(unchecked).wantOutput("message")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			try(original.clone(t))
		})
	}
}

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
func changeEachColumn(s *deployment) {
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
	named := s.verify(tampered).wantIntact(len(all) - len(victims)).named()
	for _, id := range all {
		if edit, was := changed[id]; was != slices.Contains(named, id) {
			s.t.Errorf("event %s: changed is %t (%s), and named is not", id, was, edit)
		}
	}
}

func timeRanges(s *deployment) {
	const middle = `(SELECT event_time FROM audit.events ORDER BY 1 OFFSET 100 LIMIT 1)`
	at := rig.Value[time.Time](s.Deployment, middle)
	bound, earlier := at.Format(time.RFC3339Nano), s.ids(`event_time < $1`, at)
	onBound := s.ids(`event_time = $1`, at)[0]
	s.exec(`UPDATE audit.events SET action = 'DELETED' WHERE event_id = $1`, onBound)
	s.verify(intact, "--to", bound).wantIntact(len(earlier))
	s.verify(tampered, "--from", bound).wantNamed(onBound)
	s.verify(unchecked, "--from", bound, "--to", bound).wantOutput("must be later")
}

func (s *deployment) cutTail() {
	s.exec(`DELETE FROM audit.checkpoints WHERE size = (SELECT max(size) FROM audit.checkpoints);
		CREATE TEMP TABLE cut AS SELECT batch_id FROM audit.ledger WHERE seq >= (SELECT max(size) FROM audit.checkpoints);
		DELETE FROM audit.event_ids WHERE event_id IN (SELECT event_id FROM audit.events JOIN cut USING (batch_id));
		DELETE FROM audit.events USING cut WHERE events.batch_id = cut.batch_id;
		DELETE FROM audit.batches USING cut WHERE batches.batch_id = cut.batch_id;
		DELETE FROM audit.ledger USING cut WHERE ledger.batch_id = cut.batch_id`)
}
