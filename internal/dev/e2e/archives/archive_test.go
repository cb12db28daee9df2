package archives

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// edit replaces the first occurrence of a text in an archive file.
func (s *fixture) edit(path string, old, with string) {
	s.t.Helper()
	plain, err := gzip.NewReader(bytes.NewReader(s.read(path)))
	s.Must(err)
	text, err := io.ReadAll(plain)
	s.Must(err)
	var out bytes.Buffer
	zip := gzip.NewWriter(&out)
	_, err = io.WriteString(zip, strings.Replace(string(text), old, with, 1))
	s.Must(err)
	s.Must(zip.Close())
	s.Must(os.WriteFile(path, out.Bytes(), 0o600))
}

func TestAnArchiveVerifiesNamesItsDamageAndLoads(t *testing.T) {
	t.Parallel()
	s := newFixture(t, rig.Config{})
	instance := s.Start()
	s.set("ARCHIVE_URL="+s.dir, "ARCHIVE_MAX_EVENTS=2")
	for n := range 4 {
		odd := viewed("acc-\"<ü>\u2028", month(n).Add(time.Millisecond))
		odd.Detail, odd.Message = checker.Map{"blank": " ", "empty": "", "quote": `\"`}, "two\nlines"
		s.store(odd, viewed("acc-1", month(n)))
	}
	s.Send(slices.Collect(s.Traffic(1, 200))...)
	s.awaitSealed()
	instance.Stop()
	events := s.count("audit.events")

	s.exec(`UPDATE audit.events SET action = 'X' || action WHERE batch_id = (SELECT min(batch_id) FROM audit.events)`)
	s.expect(1, []string{"archive", "run"}, "refusing to archive")
	s.assertRows(0, "audit.archives")
	s.exec(`UPDATE audit.events SET action = 'VIEWED'`)
	s.Run("archive", "run")
	s.assertVerifies(events, 0, "--archive", s.dir, "--database-url=", "--kafka-brokers=")

	saved := filepath.Join(t.TempDir(), "saved")
	s.Must(os.WriteFile(saved, []byte(s.Run("ledger", "checkpoint")), 0o600))
	s.assertVerifies(events, 0, "--archive", "file://"+s.dir, "--checkpoint", saved)
	s.expect(2, s.verify("--archive", t.TempDir()), "no archive files")
	files, firstOnly := s.files(), t.TempDir()
	s.Must(os.WriteFile(filepath.Join(firstOnly, filepath.Base(files[0])), s.read(files[0]), 0o600))
	s.expect(2, s.verify("--archive", firstOnly), "there is no 0000.head", "pass --checkpoint")
	s.expect(1, s.verify("--archive", firstOnly, "--checkpoint", saved), "short of the checkpoint")

	load := []string{"archive", "load", "--key", s.pub}
	s.Run(append(load, "--from", month(2).Format(time.DateOnly), "--to", month(1).Format(time.DateOnly))...)
	s.assertRows(s.count(fmt.Sprintf(`audit.events WHERE to_char(event_time AT TIME ZONE 'UTC', 'YYYY-MM') = '%s'`, month(2).Format("2006-01"))), "audit.loaded_events")
	s.Run(load...)
	s.assertRows(events, "audit.loaded_events")
	s.assertRows(0, "(TABLE audit.events EXCEPT TABLE audit.loaded_events) lacking")
	s.Run("archive", "unload")

	// The archive package tests each kind of damage. This one shows how the commands report it.
	second := filepath.Base(files[1])
	s.edit(files[1], "acc-1", "acc-forged")
	s.expect(1, s.verify("--archive", s.dir), second+": an event of batch")
	s.expect(1, load, second)
	s.assertRows(events-rig.Value[int64](s.Deployment, `SELECT events FROM audit.archives WHERE name = $1`, second), "audit.loaded_events")
}

func TestAnEventDroppedBeforeItWasArchivedCountsAsExpired(t *testing.T) {
	t.Parallel()
	s := newFixture(t, rig.Config{})
	s.Start()
	s.set("ARCHIVE_URL="+s.dir, "RETENTION=90d")
	s.store(viewed("acc-1", month(8)))
	s.Run("archive", "run")
	s.store(viewed("acc-2", month(8)))
	s.awaitSealed()
	s.expect(0, []string{"retention", "run", "--retention-unarchived"}, "of 2 events")
	s.awaitSealed()
	s.Run("archive", "run")
	own := s.count("audit.events")
	s.assertVerifies(own, 2)
	s.assertVerifies(own+1, 1, "--archive", s.dir)
}

func TestAfterARestoreTheArchiveGoesOnInANewEra(t *testing.T) {
	t.Parallel()
	server, err := devstack.StartPostgres(t.Context(), nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Close() })
	s := newFixture(t, rig.Config{DatabaseURL: server.URL()})
	s.set("ARCHIVE_URL="+s.dir, "ARCHIVE_MAX_AGE=100ms", "INSTANCE_ID=one")
	instance := s.Start()
	s.store(rig.Viewed("acc-1"), viewed("acc-old", month(8)))
	s.awaitArchived()
	s.Must(server.Backup(t.Context()))
	s.store(rig.Viewed("acc-2"), viewed("acc-old", month(8).Add(time.Hour)))
	s.awaitSealed()
	s.awaitArchived()
	s.expect(0, []string{"retention", "run", "--retention=90d"}, "Dropped")
	s.awaitSealed()
	instance.Stop()
	before := map[string][]byte{}
	for _, path := range s.files() {
		before[path] = s.read(path)
	}

	s.Must(server.Restore(t.Context()))
	s.DB.Reset()
	s.Start()
	s.Run("ledger", "resume", "--reason", "restored")
	s.awaitSealed()
	s.awaitArchived()
	s.assertVerifies(s.count("audit.events"), 0, "--archive", s.dir)
	s.expect(0, s.verify("--archive", s.dir), "not in the newest chain", "resumed the ledger as era 1")
	for path, data := range before {
		if !bytes.Equal(s.read(path), data) {
			t.Errorf("%s was overwritten", path)
		}
	}

	// The restore has brought the month back, and it goes again.
	s.expect(0, []string{"retention", "run", "--retention=90d"}, "Dropped "+month(8).Format("2006-01")+", of 2 events")
	s.awaitSealed()
	s.assertVerifies(s.count("audit.events"), 2)
	s.assertTopicMatchesTable()
	s.Run("reconcile")
}

func TestBadSettingsAreNamed(t *testing.T) {
	t.Parallel()
	s := newFixture(t, rig.Config{})
	for says, flags := range map[string][]string{
		"with no credentials":   {"--archive-url=s3://user:secret@bucket"},
		"age public keys":       {"--archive-url", s.dir, "--archive-recipients=AGE-SECRET-KEY-1X"},
		"only sealed events":    {"--archive-url", s.dir, "--signing-key-file="},
		"only what is archived": {"--retention=90d"},
	} {
		s.expect(1, append([]string{"run"}, flags...), says)
	}
	s.expect(2, []string{"run", "--retention=6m"}, "such as 90d")
	s.expect(2, []string{"retention", "hold", "add", "--reason=x"}, "say what to hold")
}
