// Package trust_test covers field rules and trusted producers, with the real binary.
package trust_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// write replaces a file as a whole, so that no reload sees half of it.
func write(t *testing.T, path, text string) string {
	t.Helper()
	draft := filepath.Join(filepath.Dir(path), "draft")
	if err := os.WriteFile(draft, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Rename(draft, path); err != nil {
		t.Fatal(err)
	}
	return path
}

// assertFails runs a command that must fail, and say why.
func assertFails(t *testing.T, d *rig.Deployment, why string, args ...string) {
	t.Helper()
	if result := d.Try("", args...); result.Code == 0 || !strings.Contains(result.Stderr, why) {
		t.Errorf("%v exited with %d, want a failure that says %q:\n%s", args, result.Code, why, result.Stderr)
	}
}

// disposition returns "SERVICE ORIGIN" of an event, "duplicate", or a dead letter's reason.
func disposition(d *rig.Deployment, at checker.Place) string {
	const here = ` WHERE (kafka_topic, kafka_partition, kafka_offset) = ($1, $2, $3)`
	return strings.Join(rig.Column[string](d, `SELECT concat_ws(' ', service, origin) FROM audit.events`+here+`
		UNION ALL SELECT 'duplicate' FROM audit.duplicates`+here+`
		UNION ALL SELECT reason FROM audit.dead_letters`+here+` AND event_id IS NULL`, at.Topic, at.Partition, at.Offset), " and ")
}

// expire has Kafka lose the input, as its retention would.
func expire(t *testing.T, d *rig.Deployment) {
	t.Helper()
	ends, err := d.Admin.ListEndOffsets(t.Context(), d.Commands...)
	d.Must(err)
	deleted, err := d.Admin.DeleteRecords(t.Context(), ends.Offsets())
	d.Must(err)
	d.Must(deleted.Error())
}
