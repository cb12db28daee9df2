package redaction_test

import (
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestErasureAndRetentionWithOnlyALake(t *testing.T) {
	t.Parallel()
	s := newFixture(t)
	folder := filepath.Join(t.TempDir(), "lake")
	withLake := func(args []string) []string { return append(args, "--archive-url=", "--lake-url", folder) }
	writer := func(args ...string) []string {
		return s.as(s.writer, append(args, "--signing-key-file", s.key, "--archive-url=")...)
	}
	wantFiles := func(value string, want bool) {
		t.Helper()
		found, err := checker.LakeFilesWith(folder, value)
		if s.Must(err); len(found) > 0 != want {
			t.Fatalf("%s is in the files %q", value, found)
		}
	}
	instance := s.start("--archive-url=")
	var events []checker.Content
	for years, name := range []string{"ada", "bob", "eve"} {
		c := rig.Viewed("acc-" + name)
		c.Time, c.Detail = time.Now().UTC().Truncate(time.Millisecond).AddDate(-1-years, 0, 0), map[string]any{"email": name + "@example.com"}
		s.Send(s.Command(c))
		events = append(events, c)
	}
	s.Drain()
	s.Run(withLake(writer("lake", "sync"))...)

	keep := []string{"--retention=90d", "--retention-unarchived"}
	s.Run(append([]string{"retention", "allow"}, keep...)...)
	retain := writer(append([]string{"retention", "run"}, keep...)...)
	rig.Contains(t, s.Run(retain...), "this installation has a lake")
	rig.Contains(t, s.Run(withLake(retain)...), "Dropped "+events[0].Time.Format("2006-01"))

	request := s.redactArgs("--entity", "ACCOUNT/acc-ada", "--field", "detail.email")
	s.expect(1, request, "--lake-url is not set")
	rig.Contains(t, s.Run(withLake(request)...), "Changed 1 of 1")
	s.Run(withLake(writer("lake", "sync"))...)
	wantFiles("ada@example.com", false)
	// Both runs of the request are listed. The topics may still wait for their compaction.
	status := s.Try("", withLake(s.as(s.redactor, "redact", "status"))...).Stdout
	rig.Equal(t, "the requests that are done in the lake", len(regexp.MustCompile(`\n  Lake +done`).FindAllString(status, -1)), 2)

	t.Log("the dropped event is found and proved in the lake")
	ada := events[0].ID
	s.expect(0, []string{"query", "--lake", folder, "--entity", "ACCOUNT/acc-ada", "--format=jsonl"}, ada, "!ada@", "!"+events[1].ID)
	s.expect(0, withLake([]string{"query", "--lake", "--event", ada, "--format=jsonl"}), "acc-ada")
	s.expect(2, s.verify("--lake"), "lake-url")
	s.expect(0, s.verify("--lake="+folder), "Intact")
	s.assertBundleVerifies(s.Run(withLake([]string{"prove", "--event", ada, "--event", events[1].ID})...))

	s.Run("retention", "hold", "add", "--detail", "email=bob@example.com", "--to", "500d", "--reason", "a case")
	instance.Stop()
	rig.Contains(t, s.Run(withLake(writer("lake", "sync", "--lake-retention=500d"))...),
		"Dropped the lake's "+events[2].Time.Format("2006-01"), "Keeping the lake's "+events[1].Time.Format("2006-01"))
	wantFiles("eve@example.com", false)
	wantFiles("bob@example.com", true)
	s.expect(2, withLake([]string{"lake", "forget", "--reason=unused"}), "--lake-url is still set")
	rig.Contains(t, s.Run("lake", "forget", "--reason=unused"), "Gave up the lake")
	s.Run(s.verify()...)
}
