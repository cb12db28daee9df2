package archives

import (
	"crypto/rand"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

var retain = []string{"retention", "run"}

func label(ago int) string { return month(ago).Format("2006-01") }

func TestRetentionDropsWhatIsOldArchivedAndNotHeld(t *testing.T) {
	t.Parallel()
	s := newFixture(t, rig.Config{})
	s.Start()
	s.expect(1, retain, "retention is off")
	s.set("ARCHIVE_URL="+s.dir, "RETENTION=90d")
	const awkward = `o'brien %1$s \ {a,"b"}`
	gone, newer := viewed("acc-gone", month(8)), rig.Viewed("acc-alive")
	s.store(gone, viewed("acc-alive", month(7).Add(-time.Millisecond)), newer, viewed(awkward, month(7)), viewed("acc-other", month(7)))
	s.awaitSealed()
	s.expect(0, retain, "Keeping "+label(8)+", of 2 events: some of its events are not archived yet")

	s.Run("retention", "hold", "add", "--target-id", awkward, "--target-id", "acc-none", "--reason", "case 1")
	s.Run("retention", "hold", "add", "--event", newer.ID, "--detail", "a=b", "--from", "2001-01-01", "--reason", "matches nothing")
	s.expect(0, []string{"retention", "hold", "list"}, "case 1", "brien")
	s.awaitSealed()
	s.Run("archive", "run")
	s.expect(0, append(retain, "--dry-run"), "Would drop "+label(8), "Keeping "+label(7)+", of 2 events: it is under hold 1")
	file := s.files()[0]
	sound := s.read(file)
	s.Must(os.WriteFile(file, append(sound[:len(sound):len(sound)], 0), 0o600))
	s.expect(1, retain, "is not as it was written")
	s.Must(os.WriteFile(file, sound, 0o600))
	s.assertRows(0, "audit.drops")

	// While a query is running, retention leaves the month for the next run instead of
	// waiting.
	reader, err := s.DB.Begin(t.Context())
	s.Must(err)
	_, err = reader.Exec(t.Context(), `SELECT count(*) FROM audit.events`)
	s.Must(err)
	s.expect(0, retain, "a query is reading audit.events")
	s.Must(reader.Rollback(t.Context()))

	s.expect(0, retain, "Dropped "+label(8)+", of 2 events", "Wrote 2 tombstones")
	s.awaitSealed()
	s.assertVerifies(s.count("audit.events"), 2)
	s.assertTopicMatchesTable()
	latest := s.compacted(s.Latest)
	if latest["ACCOUNT/acc-gone"] != "" || !strings.Contains(latest["ACCOUNT/acc-alive"], newer.ID) || latest["ACCOUNT/acc-other"] == "" {
		t.Fatalf("the latest topic holds %q", latest)
	}

	// A late event is stored, but must not become its target's latest. A duplicate of a
	// dropped event is not stored.
	late := viewed("acc-gone", month(9))
	s.Send(s.Command(gone))
	s.store(late)
	s.awaitSealed()
	s.assertRows(1, "audit.duplicates")
	s.assertRows(1, "audit.events WHERE target_id = 'acc-gone'")
	if s.compacted(s.Latest)["ACCOUNT/acc-gone"] != "" {
		t.Error("a late event took the place of a newer one that was dropped")
	}
	s.store(viewed("acc-late", month(8)))
	s.Run("retention", "hold", "release", "1", "--reason", "settled")
	s.expect(1, []string{"retention", "hold", "release", "1", "--reason", "again"}, "not in force")
	s.awaitSealed()
	s.Run("archive", "run")
	s.expect(0, retain, "Dropped "+label(9), "Dropped "+label(8)+", of 1 events", "Dropped "+label(7))
	s.awaitSealed()
	s.assertVerifies(s.count("audit.events"), 6)
	s.assertTopicMatchesTable()
	s.expect(0, []string{"reconcile"}, "6 offsets were removed by retention")
	for action, n := range map[string]int64{"EVENTS_DROPPED": 4, "HOLD_PLACED": 2, "HOLD_RELEASED": 1, "RETENTION_SET": 1} {
		s.assertRows(n, "audit.events WHERE action = 'AUDITSINK_"+action+"'")
	}

	// A manual DELETE is still reported as tampering, even in a month that retention has
	// dropped before.
	deleted := viewed("acc-deleted", month(8))
	s.store(deleted)
	s.awaitSealed()
	s.exec(`DELETE FROM audit.events WHERE event_id = ANY ($1::uuid[])`, []string{deleted.ID, newer.ID})
	s.expect(1, s.verify(), deleted.ID)
	s.expect(1, []string{"reconcile"}, "missing_in_postgres")
}

func TestRetentionCoversDeadLettersAndDuplicates(t *testing.T) {
	t.Parallel()
	s := newFixture(t, rig.Config{})
	s.CreateTopic(s.DeadLetters, 1, "cleanup.policy=delete", "retention.ms=-1")
	s.CreateTopic("old-"+s.Commands[0], 1, "retention.ms=-1")
	s.set("COMMAND_TOPICS=" + s.Commands[0] + ",old-" + s.Commands[0])
	produce := func(topic string, value []byte, at time.Time) {
		s.Must(s.Client.ProduceSync(t.Context(), &kgo.Record{Topic: topic, Value: value, Timestamp: at}).FirstErr())
	}
	produce(s.DeadLetters, []byte("old"), month(9))
	produce(s.DeadLetters, []byte("held"), month(7))
	repeated := s.Command(rig.Viewed("acc-1")).Value
	for _, value := range [][]byte{[]byte("old"), []byte("held"), []byte("recent"), repeated, repeated} {
		produce("old-"+s.Commands[0], value, month(9))
	}
	s.Start()
	s.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.duplicates)`)
	s.awaitSealed()
	s.exec(`UPDATE audit.dead_letters SET refused_at = CASE value WHEN 'old' THEN $1::timestamptz ELSE $2 END WHERE value <> 'recent'`, month(9), month(7))
	s.exec(`UPDATE audit.duplicates SET seen_at = $1`, month(9))
	s.Run("retention", "hold", "add", "--from", month(7).Format(time.DateOnly), "--to", month(6).Format(time.DateOnly), "--reason", "case")

	s.set("RETENTION=90d", "RETENTION_UNARCHIVED=true")
	s.expect(0, append(retain, "--dry-run"), "Would delete 1 dead letters and 1 duplicates")
	s.assertRows(3, "audit.dead_letters")
	s.expect(0, retain, "Deleted 1 dead letters and 1 duplicates", "cut 1 offsets")
	s.assertRows(2, "audit.dead_letters WHERE value <> 'old'")
	if first := s.Read(s.DeadLetters)[0]; string(first.Value) != "held" {
		t.Errorf("the dead-letter topic starts with %q", first.Value)
	}
	s.awaitSealed()
	s.assertRows(2, "audit.events WHERE action IN ('AUDITSINK_RECORDS_PURGED', 'AUDITSINK_TOPIC_TRIMMED')")
	s.expect(0, []string{"reconcile"}, "2 offsets were removed by retention")
}

func (s *fixture) newRole() (name, address string) {
	name = "role_" + strings.ToLower(rand.Text()[:10])
	s.exec("CREATE ROLE " + name + " LOGIN PASSWORD 'secret'")
	s.t.Cleanup(func() { s.exec("DROP OWNED BY " + name + "; DROP ROLE " + name) })
	u, err := url.Parse(s.Config.DatabaseURL)
	s.Must(err)
	u.User = url.UserPassword(name, "secret")
	return name, u.String()
}

func TestTheWriterCanRemoveOnlyWhatTheOwnerAllows(t *testing.T) {
	t.Parallel()
	s := newFixture(t, rig.Config{})
	writer, address := s.newRole()
	analyst, _ := s.newRole()
	s.Run("migrate", "--writer", writer, "--analyst", analyst)
	asWriter := "--database-url=" + address
	instance := s.Start(asWriter, "--no-migrate")
	s.set("ARCHIVE_URL="+s.dir, "RETENTION=90d")
	s.store(viewed("acc-1", month(1)), viewed("acc-2", month(7)), viewed("acc-3", month(8)))
	s.awaitSealed()
	db, err := pgxpool.New(t.Context(), address)
	s.Must(err)
	defer db.Close()
	refused := func(says, sql string, args ...any) {
		t.Helper()
		if _, err := db.Exec(t.Context(), sql, args...); err == nil || !strings.Contains(err.Error(), says) {
			t.Fatalf("%s gave %v, want %q", sql, err, says)
		}
	}
	const drop = `SELECT audit.drop_month($1, NULL)`
	refused("does not allow", drop, month(8))
	s.expect(1, append(retain, asWriter), "retention allow")
	s.expect(1, []string{"retention", "allow", asWriter}, "only the owner")
	s.Run("retention", "allow")
	refused("not archived", drop, month(8))
	refused("not archived", `SELECT audit.drop_month($1, 1000000)`, month(8))
	s.Run("retention", "hold", "add", "--target-id=acc-2", "--reason=case")
	s.awaitSealed()
	s.Run("archive", "run", asWriter)
	refused("does not allow", drop, month(1))
	refused("under hold", drop, month(7))
	refused("permission denied", `UPDATE audit.holds SET released_at = now()`)
	refused("permission denied", `UPDATE audit.retention_policy SET keep = '1 day'`)
	s.exec(`UPDATE audit.positions SET published_offset = 0, pending_batches = ARRAY(SELECT batch_id FROM audit.events)`)
	refused("not published", drop, month(8))
	s.exec(`UPDATE audit.positions SET published_offset = next_offset`)

	s.expect(0, append(retain, asWriter), "Dropped "+label(8))
	s.Run("archive", "load", "--key", s.pub, asWriter)
	s.exec("SET LOCAL ROLE " + analyst + "; SELECT 1 / count(*) FROM audit.loaded_events WHERE target_id = 'acc-3'")
	s.Run("archive", "unload", asWriter)
	s.assertRows(0, "audit.loaded_events")

	s.holdsOutlastRestoresAndRedactions(instance, append(retain, asWriter))
}

// holdsOutlastRestoresAndRedactions starts with one hold, which keeps month(7).
func (s *fixture) holdsOutlastRestoresAndRedactions(instance *rig.Process, run []string) {
	c := viewed("acc-4", month(7))
	c.Detail = map[string]any{"case": "4711"}
	s.store(c)
	lost := rig.Value[string](s.Deployment, `SELECT event_id::text FROM audit.holds`)
	// As after a restore and its refill: the event is there, the row is not, and its id is free.
	s.exec(`TRUNCATE audit.holds RESTART IDENTITY`)
	s.Run("retention", "hold", "add", "--detail=case=4711", "--reason=another")
	s.Run("redact", "--event", c.ID, "--reason=a request")
	s.awaitSealed()
	s.Run("archive", "run")
	s.expect(0, run, "under hold 1 (its row is gone)")
	s.expect(0, []string{"retention", "hold", "list"}, lost, "its row is gone")
	s.expect(1, []string{"retention", "hold", "dismiss", c.ID, "--reason=x"}, "not that of a lost hold")
	s.Run("retention", "hold", "dismiss", lost, "--reason=placed again")
	s.awaitSealed()
	s.expect(0, run, "Keeping "+label(7), "under hold 1, which a redacted event may have matched")

	s.Run("retention", "hold", "release", "1", "--reason=settled")
	s.awaitSealed()
	instance.Stop()
	s.exec(`UPDATE audit.positions SET next_offset = 0, published_offset = 0, leader_epoch = -1 WHERE kafka_topic = $1`, s.Internal)
	s.expect(1, run, "behind the group")
	s.assertRows(1, "audit.drops")
}

func TestALateEventThatRacesWithADropIsKept(t *testing.T) {
	t.Parallel()
	s := newFixture(t, rig.Config{})
	s.Start()
	s.set("ARCHIVE_URL="+s.dir, "RETENTION=90d")
	s.store(viewed("acc-1", month(8)))
	s.awaitSealed()
	s.Run("archive", "run")
	// This function is the last of the checks that come before the drop's lock.
	s.exec(`CREATE OR REPLACE FUNCTION audit.files_behind(part text) RETURNS boolean LANGUAGE sql SET lock_timeout = 0 AS
		$$ SELECT current_query() LIKE '%drop_month%' AND pg_advisory_xact_lock_shared(42) IS NULL $$`)
	open := s.holdAdvisoryLock()
	run := s.Spawn(retain...)
	s.awaitLockWaiter()
	s.store(viewed("acc-late", month(8)))
	open()
	if run.Wait(); !strings.Contains(run.Log(), "a late event has just come") {
		t.Errorf("retention said %s", run.Log())
	}
	s.assertRows(2, "audit.events WHERE service IS NULL")
}
