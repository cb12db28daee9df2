// Package testenv gives tests their servers. A package that uses it has
//
//	func TestMain(m *testing.M) { testenv.Main(m) }
package testenv

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/twmb/franz-go/pkg/sr/srfake"

	"github.com/auditsink/auditsink/internal/dev/devstack"
)

// shared is what the tests of one process have in common.
var shared struct {
	sync.Mutex
	inMain   bool
	cleanups []func() error
}

// Main runs the tests, stops what they started, and exits.
func Main(m *testing.M) {
	shared.inMain = true
	code := m.Run()
	shared.Lock()
	for _, cleanup := range shared.cleanups {
		if err := cleanup(); err != nil {
			fmt.Fprintln(os.Stderr, "testenv:", err)
			code = 1
		}
	}
	os.Exit(code)
}

func atExit(cleanup func() error) {
	shared.Lock()
	defer shared.Unlock()
	shared.cleanups = append(shared.cleanups, cleanup)
}

// get fetches something that lasts until Main ends.
func get(t testing.TB, once func() (string, error)) string {
	t.Helper()
	if !shared.inMain {
		t.Fatal("nothing would clean up: add func TestMain(m *testing.M) { testenv.Main(m) }")
	}
	value, err := once()
	if err != nil {
		t.Fatal(err)
	}
	return value
}

var postgresURL = sync.OnceValues(func() (string, error) {
	if url := os.Getenv(devstack.EnvDatabaseURL); url != "" {
		return url, nil
	}
	server, err := devstack.StartPostgres(context.Background(), nil)
	if err != nil {
		return "", err
	}
	atExit(server.Close)
	return server.URL(), nil
})

// Database returns the URL of a new, empty UTF-8 database that is dropped
// after the test. Its server is the one in AUDITSINK_TEST_DATABASE_URL, or
// else one that this process starts on first use.
func Database(t testing.TB) string {
	t.Helper()
	server, name := get(t, postgresURL), "test_"+strings.ToLower(rand.Text())
	url, err := devstack.CreateDatabase(t.Context(), server, name)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := devstack.DropDatabase(context.Background(), server, name); err != nil {
			t.Error(err)
		}
	})
	return url
}

// Kafka returns the brokers in AUDITSINK_TEST_KAFKA_BROKERS, or else those of
// a new fake cluster for this test. Real brokers are shared, so a test names
// its topics and groups uniquely.
func Kafka(t testing.TB) []string {
	t.Helper()
	if RealKafka() {
		return strings.Split(os.Getenv(devstack.EnvKafkaBrokers), ",")
	}
	cluster, err := devstack.StartFakeKafka()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(cluster.Close)
	return cluster.ListenAddrs()
}

// RealKafka reports whether Kafka returns real brokers.
func RealKafka() bool { return os.Getenv(devstack.EnvKafkaBrokers) != "" }

// Registry returns a new fake schema registry for this test.
func Registry(t testing.TB) *srfake.Registry {
	registry := devstack.StartFakeRegistry()
	t.Cleanup(registry.Close)
	return registry
}
