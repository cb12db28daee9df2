package redaction_test

import (
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"filippo.io/age"
)

func TestEncryptedArchivesAndDroppedEvents(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	var err error
	s.identity, err = age.GenerateX25519Identity()
	s.Must(err)
	s.Config.Env = append(s.Config.Env, "AUDITSINK_ARCHIVE_RECIPIENTS="+s.identity.Recipient().String())
	identity := "--archive-identity-file=" + s.identityFile()
	s.start()
	recent, held := emailed("cust-1", "recent@example.com"), emailed("cust-2", "held@example.com")
	byID, byPerson := emailed("cust-3", "by-id@example.com"), emailed("cust-4", "by-person@example.com")
	held.Time, byID.Time, byPerson.Time = held.Time.AddDate(0, -10, 0), byID.Time.AddDate(0, -8, 0), byPerson.Time.AddDate(0, -8, 0)
	s.store(recent, held, byID, byPerson)
	s.archive()

	t.Log("an instance needs no identity while Postgres has the events")
	s.says(0, s.redaction("--event", recent.ID, "--field=detail.email"), "!archive file")
	s.isGone("recent@")

	// Retention holds the rewritten file to its row's hash.
	s.Run("retention", "hold", "add", "--event", held.ID, "--reason=a case")
	s.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.positions WHERE published_offset < next_offset)`)
	s.says(0, []string{"retention", "run", "--retention=90d", "--signing-key-file", s.key}, "Dropped")
	before := s.files()

	t.Log("without the identity, the file is reported, and does not bring the value back")
	s.isIn("archive events topic:events topic:latest", "held@")
	s.says(0, s.redaction("--event", held.ID, "--field=detail.email"), "was not rewritten: it is encrypted")
	s.says(1, s.redaction("--event", byID.ID), "was not found", "was not searched: it is encrypted")
	s.archive()
	s.says(0, s.verify("--archive", s.dir, identity), "has not followed", held.ID)
	s.says(1, s.redaction("--event", byID.ID, "--field=detail.email", "--replace-with=x", identity), "removed but not corrected")
	s.says(0, s.redaction("--person=CUSTOMER/cust-4", "--dry-run", identity), "Would change 1 of 1")
	s.load()
	s.isIn("archive", "held@")
	s.says(0, s.redaction("--resume", identity), "!archive file")
	s.isGone("held@")

	t.Log("events that only the archive holds")
	s.Run("archive", "unload")
	s.isIn("archive", "by-id@")
	s.says(0, s.redaction("--event", byID.ID, "--field=detail.email", identity), "Changed 1 of 1", "!archive file")
	s.says(0, s.redaction("--person=CUSTOMER/cust-4", identity), "Changed 1 of 1", "!archive file")
	s.says(0, s.redaction("--person=CUSTOMER/cust-4", identity), "Changed 0 of 1")
	values := []string{"held@", "by-id@", "by-person@"}
	s.isGone(values...)

	t.Log("an old copy is put back")
	s.putBack(before)
	s.load()
	s.isIn("archive", values...)
	s.Run(s.redaction("--resume", identity)...)
	s.isGone(slices.Concat(values, []string{"recent@"})...)
	s.archive()
	s.says(0, s.verify("--archive", s.dir, identity), "!has not followed")
	s.Run(s.verify()...)
}

func TestAFileOfAnOlderSnapshotIsRewritten(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.start()
	c := emailed("cust-1", "ada@example.com")
	s.store(c)

	// The archiver has built its file when it comes to wait for this lock.
	tx, err := s.DB.Begin(t.Context())
	s.Must(err)
	defer func() { _ = tx.Rollback(t.Context()) }()
	_, err = tx.Exec(t.Context(), `LOCK TABLE audit.archives IN SHARE MODE`)
	s.Must(err)
	archiver := s.Spawn("archive", "run", "--signing-key-file", s.key, "--transaction-timeout=1m")
	s.AwaitSQL(`SELECT EXISTS (SELECT FROM pg_locks WHERE relation = 'audit.archives'::regclass AND NOT granted
		AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))`)
	archiver.Signal(syscall.SIGSTOP)
	s.Must(tx.Rollback(t.Context()))

	// This command cannot reach the files, so it waits for the instance.
	command := s.Spawn(s.redaction("--event", c.ID, "--field=detail.email", "--archive-url=")...)
	s.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.amendments) AND NOT EXISTS (SELECT FROM audit.ledger_queue)`)
	archiver.Signal(syscall.SIGCONT)
	if archiver.Wait() != 0 || command.Wait() != 0 || len(s.files()) == 0 {
		t.Fatalf("the archiver said %q, and the command %q", archiver.Log(), command.Log())
	}
	s.isGone("ada@")
	s.Run(s.verify("--archive", s.dir)...)
}

func TestARewriteDoesNotLockItsOperatorOut(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	var err error
	s.identity, err = age.GenerateX25519Identity()
	s.Must(err)
	stranger, err := age.GenerateX25519Identity()
	s.Must(err)
	s.Config.Env = append(s.Config.Env, "AUDITSINK_ARCHIVE_RECIPIENTS="+s.identity.Recipient().String())
	s.start("--archive-url=")
	c := emailed("cust-1", "ada@example.com")
	s.store(c)
	s.archive()

	identity := "--archive-identity-file=" + s.identityFile()
	s.says(0, s.redaction("--event", c.ID, "--field=detail.email", identity, "--archive-recipients", stranger.Recipient().String()),
		"was not rewritten: no key in --archive-identity-file would open it")
	s.isIn("archive", "ada@")
	s.says(0, s.redaction("--resume", identity), "!archive file")
	s.isGone("ada@")
}

func TestAFreshDatabaseLoadsNoRedactedValue(t *testing.T) {
	t.Parallel()
	s, fresh := newSite(t), newSite(t)
	s.start("--archive-url=")
	c := emailed("cust-1", "ada@example.com")
	s.store(c)
	s.archive()
	behind := s.files()
	s.Run(s.redaction("--event", c.ID, "--field=detail.email", "--replace-with=first")...)
	s.archive()
	s.Run(s.redaction("--event", c.ID, "--field=detail.email", "--replace-with=second")...)

	load := []string{"archive", "load", "--key", s.key + ".pub", "--archive-url", s.dir}
	fresh.Run(load...)
	fresh.holds(`SELECT detail ->> 'email' = 'second' FROM audit.loaded_events WHERE event_id = $1`, c.ID)
	s.putBack(behind)
	fresh.Run(load...)
	fresh.holds(`SELECT corrected AND detail ->> 'email' IS NULL FROM audit.loaded_events WHERE event_id = $1`, c.ID)
}

func TestRetentionKeepsTheOnlyCopyOfACorrection(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.start("--archive-url=")
	c := emailed("cust-1", "typo@example.com")
	c.Time = c.Time.AddDate(0, -8, 0)
	s.store(c)
	s.archive()
	behind := s.files()
	s.Run(s.redaction("--event", c.ID, "--field=detail.email", "--replace-with=right@example.com")...)
	// As if the file had been out of reach.
	for path, data := range behind {
		s.exec(`UPDATE audit.archives SET sha256 = sha256($2) WHERE name = $1`, filepath.Base(path), data)
	}
	s.putBack(behind)
	s.exec(`UPDATE audit.amendments SET in_archive = false`)
	s.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.positions WHERE published_offset < next_offset)`)

	retain := []string{"retention", "run", "--retention=90d", "--signing-key-file", s.key}
	s.says(0, retain, "has not followed a redaction", "!Dropped")
	s.Run(s.redaction("--resume")...)
	s.says(0, retain, "Dropped")
	s.load()
	s.holds(`SELECT detail ->> 'email' = 'right@example.com' FROM audit.loaded_events WHERE event_id = $1`, c.ID)
}
