package redaction_test

import (
	"slices"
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
