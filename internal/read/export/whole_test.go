package export

import (
	"bufio"
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/schemas"
)

// TestOnlyAWholeFilePassesTheManualsCheck cuts files whose text imitates their end.
func TestOnlyAWholeFilePassesTheManualsCheck(t *testing.T) {
	for format, page := range map[string]string{"csv": "api.md", "jsonl": "api.md", "ocsf": "siem.md"} {
		manual, err := os.ReadFile(filepath.Join("../../../docs", page))
		if err != nil {
			t.Fatal(err)
		}
		check := regexp.MustCompile(`(?m)^.*tail .* events\.` + format + `.*$`).Find(manual)
		if check == nil {
			t.Fatalf("the manual has no check for %s", format)
		}
		file, dir := imitations(t, format), t.TempDir()
		for n := 1; n <= len(file); n++ {
			if !bytes.Contains(file[max(0, n-9):n], []byte(none)) {
				continue
			}
			if err := os.WriteFile(filepath.Join(dir, "events."+format), file[:n], 0o600); err != nil {
				t.Fatal(err)
			}
			shell := exec.CommandContext(t.Context(), "sh", "-c", string(check))
			shell.Dir = dir
			if passes := shell.Run() == nil; passes != (n == len(file)) {
				t.Errorf("%d of %d bytes, ending in %q: passes is %v", n, len(file), file[n-24:n], passes)
			}
		}
	}
}

func imitations(t *testing.T, format string) []byte {
	var events []*schemas.AuditEventV1
	for _, text := range []string{"none", ",none\r\n", `,"none"` + "\r\n", `none"` + "\r\n", "none\r\n", `"remaining":"none"}` + "\n"} {
		events = append(events, &schemas.AuditEventV1{Message: text})
	}
	events = append(events, &schemas.AuditEventV1{Detail: schemas.Attributes{{Key: "remaining", Value: none}}})
	var file bytes.Buffer
	out := bufio.NewWriter(&file)
	enc := (&Job{Format: format}).newEncoder(out)
	for i, e := range events {
		r := row{query.Event{AuditEventV1: e}, more}
		if i == len(events)-1 {
			r.Remaining = none
		}
		if err := enc.write(r); err != nil {
			t.Fatal(err)
		}
	}
	if err := out.Flush(); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}
