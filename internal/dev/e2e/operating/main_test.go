// Package operating tests what an operator sees, through the binary.
package operating

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// runJSON runs a command with --json, and requires an exit code of it.
func runJSON[T any](t *testing.T, d *rig.Deployment, code int, args ...string) (report T) {
	t.Helper()
	result := d.Try("", append(args, "--json")...)
	if err := json.Unmarshal([]byte(result.Stdout), &report); err != nil || result.Code != code {
		t.Fatalf("%v exited with %d, want %d (%v):\n%s%s", args, result.Code, code, err, result.Stdout, result.Stderr)
	}
	return report
}

// assertOutput runs a command, and requires an exit code and some phrases of it.
func assertOutput(t *testing.T, d *rig.Deployment, code int, args []string, phrases ...string) {
	t.Helper()
	result := d.Try("", args...)
	output := result.Stdout + result.Stderr
	for _, phrase := range phrases {
		if !strings.Contains(output, phrase) {
			t.Errorf("%v does not say %q:\n%s", args, phrase, output)
		}
	}
	if result.Code != code {
		t.Errorf("%v exited with %d, want %d:\n%s", args, result.Code, code, output)
	}
}

func execute(t *testing.T, d *rig.Deployment, sql string, args ...any) {
	t.Helper()
	if _, err := d.DB.Exec(t.Context(), sql, args...); err != nil {
		t.Fatal(err)
	}
}

// valid returns n new commands for partition 0.
func valid(d *rig.Deployment, n int) (records []rig.Record) {
	for i := range n {
		records = append(records, d.Command(rig.Viewed(fmt.Sprint("acc-", i))).On(0))
	}
	return records
}

var badFraming = rig.Record{Value: []byte("{}")}.Refused("bad_framing", "").On(0)
