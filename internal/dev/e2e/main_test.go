// Package e2e drives the auditsink binary from outside: on a fake Kafka, or on
// the real one that AUDITSINK_TEST_KAFKA_BROKERS names.
package e2e

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

type (
	object  = checker.Map
	content = checker.Content
)

func deploy(t *testing.T, config rig.Config) *rig.Deployment {
	t.Helper()
	t.Parallel()
	return rig.New(t, config)
}

// viewed returns a valid event after a change.
func viewed(change func(*content)) content {
	c := rig.Viewed("acc-1")
	change(&c)
	return c
}

// fails checks a command's exit code, and what it gave as the cause.
func fails(t *testing.T, result rig.Result, code int, parts ...string) {
	t.Helper()
	rig.Equal(t, "exit code", result.Code, code)
	rig.Contains(t, result.Stderr, parts...)
}

func jsonLines[T any](t *testing.T, text string) (values []T) {
	t.Helper()
	for line := range strings.Lines(text) {
		var value T
		if err := json.Unmarshal([]byte(line), &value); err != nil {
			t.Fatalf("%v in %s", err, line)
		}
		values = append(values, value)
	}
	return values
}

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}
