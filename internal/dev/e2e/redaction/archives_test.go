package redaction_test

import (
	"slices"
	"syscall"
	"testing"

	"filippo.io/age"
)

func TestEncryptedArchivesAndDroppedEvents(t *testing.T) {
	t.Parallel()
	s := newFixture(t)
	var err error
	s.identity, err = age.GenerateX25519Identity()
	s.Must(err)
	s.Config.Env = append(s.Config.Env, "AUDITSINK_ARCHIVE_RECIPIENTS="+s.identity.Recipient().String())
	identity := "--archive-identity-file=" + s.identityFile()
	s.start()
	recent, held := withEmail("cust-1", "recent@example.com"), withEmail("cust-2", "held@example.com")
	byID, byPerson := withEmail("cust-3", "by-id@example.com"), withEmail("cust-4", "by-person@example.com")
	held.Time, byID.Time, byPerson.Time = held.Time.AddDate(0, -10, 0), byID.Time.AddDate(0, -8, 0), byPerson.Time.AddDate(0, -8, 0)
	s.store(recent, held, byID, byPerson)
	s.archive()

	t.Log("an instance needs no identity while Postgres has the events")
	s.expect(0, s.redactArgs("--event", recent.ID, "--field=detail.email"), "!archive file")
	s.assertErased("recent@")

	// Retention holds the rewritten file to its row's hash.
	s.Run("retention", "hold", "add", "--event", held.ID, "--reason=a case")
	s.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.positions WHERE published_offset < next_offset)`)
	s.expect(0, []string{"retention", "run", "--retention=90d", "--signing-key-file", s.key}, "Dropped")
	before := s.files()

	t.Log("without the identity, the file is reported, and does not bring the value back")
	s.assertFoundIn("archive events topic:events topic:latest", "held@")
	s.expect(0, s.redactArgs("--event", held.ID, "--field=detail.email"), "was not rewritten: it is encrypted")
	s.expect(1, s.redactArgs("--event", byID.ID), "was not found", "was not searched: it is encrypted")
	s.archive()
	s.expect(0, s.verify("--archive", s.dir, identity), "has not followed", held.ID)
	s.expect(1, s.redactArgs("--event", byID.ID, "--field=detail.email", "--replace-with=x", identity), "removed but not corrected")
	s.expect(0, s.redactArgs("--person=CUSTOMER/cust-4", "--dry-run", identity), "Would change 1 of 1")
	s.load()
	s.assertFoundIn("archive", "held@")
	s.expect(0, s.redactArgs("--resume", identity), "!archive file")
	s.assertErased("held@")

	t.Log("events that only the archive holds")
	s.Run("archive", "unload")
	s.assertFoundIn("archive", "by-id@")
	s.expect(0, s.redactArgs("--event", byID.ID, "--field=detail.email", identity), "Changed 1 of 1", "!archive file")
	s.expect(0, s.redactArgs("--person=CUSTOMER/cust-4", identity), "Changed 1 of 1", "!archive file")
	s.expect(0, s.redactArgs("--person=CUSTOMER/cust-4", identity), "Changed 0 of 1")
	values := []string{"held@", "by-id@", "by-person@"}
	s.assertErased(values...)

	t.Log("an old copy is put back")
	s.restoreFiles(before)
	s.load()
	s.assertFoundIn("archive", values...)
	s.Run(s.redactArgs("--resume", identity)...)
	s.assertErased(slices.Concat(values, []string{"recent@"})...)
	s.archive()
	s.expect(0, s.verify("--archive", s.dir, identity), "!has not followed")
	s.Run(s.verify()...)
}

func TestAFileOfAnOlderSnapshotIsRewritten(t *testing.T) {
	t.Parallel()
	s := newFixture(t)
	s.start()
	c := withEmail("cust-1", "ada@example.com")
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
	command := s.Spawn(s.redactArgs("--event", c.ID, "--field=detail.email", "--archive-url=")...)
	s.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.amendments) AND NOT EXISTS (SELECT FROM audit.ledger_queue)`)
	archiver.Signal(syscall.SIGCONT)
	if archiver.Wait() != 0 || command.Wait() != 0 || len(s.files()) == 0 {
		t.Fatalf("the archiver said %q, and the command %q", archiver.Log(), command.Log())
	}
	s.assertErased("ada@")
	s.Run(s.verify("--archive", s.dir)...)
}
