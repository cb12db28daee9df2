package check

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func runPart(t *testing.T, part func(context.Context, *config.Settings, *Report), s *config.Settings) *Report {
	r := new(Report)
	part(t.Context(), s, r)
	return r
}

// assertResults matches each result, as "LEVEL SUBJECT: DETAIL; FIX", against
// the pattern at its position. A pattern is anchored at the start.
func assertResults(t *testing.T, r *Report, patterns ...string) {
	t.Helper()
	if !slices.EqualFunc(r.Results, patterns, func(result Result, pattern string) bool {
		return regexp.MustCompile("^" + pattern).MatchString(fmt.Sprintf("%s %s: %s; %s", result.Level, result.Subject, result.Detail, result.Fix))
	}) {
		t.Errorf("got %+v, want %q", r.Results, patterns)
	}
}

func TestAnOldSchemaIsAWarningOnlyIfRunWillMigrateIt(t *testing.T) {
	s := &config.Settings{Database: config.Database{URL: testenv.Database(t), Migrate: true}}
	store, err := postgres.Open(t.Context(), s)
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	expect := func(mayMigrate, current bool, want string) {
		t.Helper()
		r := new(Report)
		if got := checkSchema(t.Context(), s, store, postgres.Server{CanMigrate: mayMigrate}, r); got != current {
			t.Errorf("the schema counts as current: %t", got)
		}
		assertResults(t, r, want)
	}
	expect(true, false, "warning .* will migrate it")
	expect(false, false, "failed .* the role may not migrate it")
	s.Database.Migrate = false
	expect(true, false, "failed .* run `auditsink migrate`")
	if err := store.Migrate(t.Context()); err != nil {
		t.Fatal(err)
	}
	expect(false, true, "ok postgres schema")
}

func TestAMissingSubjectIsAWarningOnlyIfRunWillRegisterIt(t *testing.T) {
	s := &config.Settings{Topics: testTopics, Registry: config.Registry{URL: testenv.Registry(t).URL(), Register: true}}
	client, err := connect.Registry(s.Registry)
	if err == nil {
		_, err = client.CreateSchema(t.Context(), "events-value", sr.Schema{Schema: schemas.EventV1})
	}
	if err != nil {
		t.Fatal(err)
	}
	assertResults(t, runPart(t, checkRegistry, s), "ok subject events-value", "warning subject latest-value")
	s.Registry.Register = false
	assertResults(t, runPart(t, checkRegistry, s), "ok subject events-value", "failed subject latest-value")
}

func TestAProxysNotFoundIsNoMissingSubject(t *testing.T) {
	proxy := httptest.NewServer(http.NotFoundHandler())
	defer proxy.Close()
	s := &config.Settings{Topics: testTopics, Registry: config.Registry{URL: proxy.URL, Register: true}}
	assertResults(t, runPart(t, checkRegistry, s), "failed .* HTTP 404", "failed .* HTTP 404")
}

func TestKeysAndFilesAreReadAsRunWould(t *testing.T) {
	dir := t.TempDir()
	rules, absent := filepath.Join(dir, "rules.yaml"), filepath.Join(dir, "absent")
	if err := os.WriteFile(rules, []byte("version: 1\nfields: {encrypt: message}"), 0o600); err != nil {
		t.Fatal(err)
	}
	s := new(config.Settings)
	assertResults(t, runPart(t, checkKeysAndProducers, s))
	assertResults(t, runPart(t, checkSigningKey, s), "warning signing key")

	s.Ingest.Catalogs, s.Ingest.Producers, s.Ledger.SigningKeyFile = []string{"bank", rules}, absent, rules
	assertResults(t, runPart(t, checkKeysAndProducers, s), "failed field keys: .* there is no key", "failed producers")
	assertResults(t, runPart(t, checkSigningKey, s), "failed signing key")

	// A broken catalogue is reported once, and not as a fault of the keys too.
	s.Ingest = config.Ingest{Catalogs: []string{absent}}
	assertResults(t, runPart(t, checkCatalog, s), "failed catalogue")
	assertResults(t, runPart(t, checkKeysAndProducers, s))
}

func TestAServersTextCannotAddALineOrControlTheTerminal(t *testing.T) {
	r := new(Report)
	r.add(Failed, "kafka", "no\nok \x1b[2J", "")
	var out strings.Builder
	if err := r.Print(&out); err != nil || strings.Contains(out.String(), "\x1b") || strings.Count(out.String(), "\n") != 3 ||
		!strings.HasSuffix(out.String(), "0 ok, 0 with a warning, 1 failed, 0 unknown\n") {
		t.Errorf("got %q, %v", &out, err)
	}
}
