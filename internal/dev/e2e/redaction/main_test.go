// Package redaction_test tries redaction through the binary, under the roles
// that a deployment would use.
package redaction_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/rand"
	"encoding/hex"
	"flag"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"filippo.io/age"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestMain(m *testing.M) {
	// These tests mostly wait, so more of them fit than there are cores.
	_ = flag.Set("test.parallel", "4") // a default: the command line is parsed later
	testenv.Main(m)
}

// fixture is a deployment with an archive, whose instances run as the writer role.
type fixture struct {
	*rig.Deployment
	t                *testing.T
	key, dir         string
	writer, redactor string
	identity         *age.X25519Identity
}

func newFixture(t *testing.T) *fixture {
	dir, suffix := t.TempDir(), strings.ToLower(rand.Text())
	s := &fixture{t: t, key: filepath.Join(dir, "key"), dir: filepath.Join(dir, "archive"), writer: "writer_" + suffix, redactor: "redactor_" + suffix}
	s.Deployment = rig.New(t, rig.Config{Partitions: 1, Env: []string{"AUDITSINK_WORKERS=1", "AUDITSINK_ARCHIVE_URL=" + s.dir}})
	owner := s.DB
	for _, role := range []string{s.writer, s.redactor} {
		s.exec("CREATE ROLE " + role + " LOGIN PASSWORD 'password'")
		t.Cleanup(func() {
			if _, err := owner.Exec(context.Background(), "DROP OWNED BY "+role+"; DROP ROLE "+role); err != nil {
				t.Error(err)
			}
		})
	}
	s.Run("keygen", s.key)
	s.Run("migrate", "--writer", s.writer, "--redactor", s.redactor)
	return s
}

func (s *fixture) exec(sql string, args ...any) {
	s.t.Helper()
	_, err := s.DB.Exec(context.Background(), sql, args...)
	s.Must(err)
}

// login returns a database's URL for a role.
func (s *fixture) login(role, database string) string {
	u, err := url.Parse(database)
	s.Must(err)
	u.User = url.UserPassword(role, "password")
	return u.String()
}

func (s *fixture) as(role string, args ...string) []string {
	return append(args, "--database-url="+s.login(role, s.Config.DatabaseURL))
}

// start runs an instance that archives only when it is told to.
func (s *fixture) start(flags ...string) *rig.Process {
	s.t.Helper()
	return s.Start(append(s.as(s.writer, "--no-migrate", "--instance-id=one", "--signing-key-file", s.key), flags...)...)
}

func (s *fixture) redactArgs(args ...string) []string {
	return s.as(s.redactor, append([]string{"redact", "--reason", "a request", "--operator", "dpo"}, args...)...)
}

func (s *fixture) verify(args ...string) []string {
	return append([]string{"verify", "--key", s.key + ".pub"}, args...)
}

func (s *fixture) archive() {
	s.t.Helper()
	s.Drain()
	s.Run("archive", "run", "--signing-key-file", s.key)
}

func (s *fixture) load() {
	s.t.Helper()
	s.Run(s.as(s.writer, "archive", "load", "--key", s.key+".pub", "--archive-identity-file", s.identityFile())...)
}

func (s *fixture) identityFile() string {
	if s.identity == nil {
		return ""
	}
	return s.file(s.identity.String())
}

func (s *fixture) file(text string) string {
	path := filepath.Join(s.t.TempDir(), "file")
	s.Must(os.WriteFile(path, []byte(text), 0o600))
	return path
}

// expect runs a command, and checks its exit code and that it prints each part. A part that
// starts with "!" must not be printed.
func (s *fixture) expect(code int, args []string, parts ...string) {
	s.t.Helper()
	r := s.Try("", args...)
	if r.Code != code || slices.ContainsFunc(parts, func(part string) bool {
		part, unwanted := strings.CutPrefix(part, "!")
		return strings.Contains(r.Stdout+r.Stderr, part) == unwanted
	}) {
		s.t.Fatalf("%q exited with %d, want %d and %q:\n%s%s", args, r.Code, code, parts, r.Stdout, r.Stderr)
	}
}

func (s *fixture) assertSQL(condition string, args ...any) {
	s.t.Helper()
	if !rig.Value[bool](s.Deployment, "SELECT ("+condition+") IS TRUE", args...) {
		s.t.Fatalf("this is not so: %s %v", condition, args)
	}
}

func (s *fixture) store(events ...checker.Content) {
	s.t.Helper()
	for _, c := range events {
		s.Send(s.Command(c))
	}
	s.Drain()
}

// withEmail returns an event of a customer, with an email address in its detail.
func withEmail(customer, address string) checker.Content {
	c := rig.Viewed("acc-of-" + customer)
	c.SourceID, c.Detail = customer, checker.Map{"email": address, "page": "1"}
	return c
}

// expectEmailRedacted tells the checker that these events' email addresses were redacted.
func (s *fixture) expectEmailRedacted(events ...checker.Content) {
	for _, c := range events {
		c.Detail = checker.Map{"email": nil, "page": "1"}
		s.Input.Redacted(c)
	}
}

// files returns the bytes of each archive file, by its path.
func (s *fixture) files() map[string][]byte {
	paths, err := filepath.Glob(filepath.Join(s.dir, "*.jsonl.gz*"))
	s.Must(err)
	files := map[string][]byte{}
	for _, path := range paths {
		if !strings.HasSuffix(path, ".partial") {
			files[path], err = os.ReadFile(path)
			s.Must(err)
		}
	}
	return files
}

func (s *fixture) restoreFiles(files map[string][]byte) {
	for path, data := range files {
		s.Must(os.WriteFile(path, data, 0o600))
	}
}

func (s *fixture) text(file []byte) string {
	s.t.Helper()
	var r io.Reader = bytes.NewReader(file)
	var err error
	if s.identity != nil {
		r, err = age.Decrypt(r, s.identity)
		s.Must(err)
	}
	r, err = gzip.NewReader(r)
	s.Must(err)
	text, err := io.ReadAll(r)
	s.Must(err)
	return string(text)
}

// placesHolding names every table, compacted topic and archive that holds one of the values.
func (s *fixture) placesHolding(values ...string) string {
	s.t.Helper()
	s.Drain()
	var places []string
	note := func(place, text string) {
		if slices.ContainsFunc(values, func(v string) bool {
			return strings.Contains(text, v) || strings.Contains(text, hex.EncodeToString([]byte(v)))
		}) {
			places = append(places, place)
		}
	}
	for _, table := range rig.Column[string](s.Deployment, `SELECT relname::text FROM pg_class
		WHERE relnamespace = 'audit'::regnamespace AND relkind IN ('r', 'p') AND NOT relispartition`) {
		note(table, rig.Value[string](s.Deployment, `SELECT coalesce(string_agg(t::text, ''), '') FROM audit.`+table+` t`))
	}
	for place, topic := range map[string]string{"topic:events": s.Events, "topic:latest": s.Latest} {
		last := map[string]string{}
		for _, r := range s.Read(topic) {
			last[string(r.Key)] = string(r.Value)
		}
		for _, value := range last {
			note(place, value)
		}
	}
	for _, file := range s.files() {
		note("archive", s.text(file))
	}
	slices.Sort(places)
	return strings.Join(slices.Compact(places), " ")
}

const everywhere = "archive events loaded_events topic:events topic:latest"

func (s *fixture) assertFoundIn(want string, values ...string) {
	s.t.Helper()
	if got := s.placesHolding(values...); got != want {
		s.t.Fatalf("%q is in %q, want %q", values, got, want)
	}
}

func (s *fixture) assertErased(values ...string) {
	s.t.Helper()
	s.assertFoundIn("", values...)
}
