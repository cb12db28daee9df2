package redaction_test

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestKillsAndReplays(t *testing.T) {
	t.Parallel()
	s := newFixture(t)
	proxy := s.NewProxy()
	proxied := []string{"--database-url=" + s.login(s.writer, strings.TrimPrefix(proxy.Flags[0], "--database-url=")), proxy.Flags[1]}
	instance := s.start(proxied...)
	c := withEmail("cust-1", "ada@example.com")
	s.store(c)
	s.archive()
	request := s.redactArgs("--event", c.ID, "--field=detail.email")

	t.Log("the command and the instance are killed before Postgres commits")
	trap, command := proxy.Trap(rig.Boundary{Point: rig.Commit}), s.Spawn(request...)
	trap.Await()
	command.Kill()
	instance.Kill()
	trap.Drop()
	s.expect(1, append(request, "--wait=200ms"), "earlier orders are still waiting")
	s.expect(1, s.redactArgs("--resume", "--wait=200ms"), "earlier orders are still waiting")

	t.Log("the instance is killed between the two commits")
	trap = proxy.Trap(rig.Boundary{Point: rig.Commit, Applied: true})
	instance = s.Launch(append(proxied, "--no-migrate", "--instance-id=one", "--signing-key-file", s.key)...)
	trap.Await()
	instance.Kill()
	trap.Drop()
	s.assertSQL(`SELECT corrected FROM audit.events WHERE event_id = $1`, c.ID)
	instance = s.start()
	s.expect(0, request, "Changed 0 of 1", "!archive file")
	s.assertErased("ada@")
	s.assertSQL(`SELECT count(*) = 1 FROM audit.events WHERE action = 'AUDITSINK_EVENT_REDACTED'`)
	instance.Stop()

	t.Log("as after a kill between a file and its row")
	s.exec(`UPDATE audit.archives SET sha256 = sha256(''); UPDATE audit.amendments SET in_archive = false`)
	s.Run(s.redactArgs("--resume")...)
	for path, file := range s.files() {
		s.assertSQL(`SELECT sha256 = $2 FROM audit.archives WHERE name = $1`, filepath.Base(path), new(sha256.Sum256(file))[:])
	}

	t.Log("the group is rewound")
	var start kadm.Offsets
	start.AddOffset(s.Commands[0], 0, 0, -1)
	_, err := s.Admin.LeaveGroup(t.Context(), kadm.LeaveGroup(s.Group).InstanceIDs(s.members()...))
	s.Must(err)
	s.Must(s.Admin.CommitAllOffsets(t.Context(), s.Group, start))
	s.start()
	s.store(withEmail("cust-2", "bob@example.com"))
	s.assertErased("ada@")
	s.expectEmailRedacted(c)
	s.Verify()
	s.Run("reconcile")
}

// members returns the static members of the ingest group.
func (s *fixture) members() (ids []string) {
	groups, err := s.Admin.DescribeGroups(s.t.Context(), s.Group)
	s.Must(err)
	for _, member := range groups[s.Group].Members {
		if member.InstanceID != nil {
			ids = append(ids, *member.InstanceID)
		}
	}
	return ids
}

// backup copies the database, which nothing may be using, and returns the copy's URL.
func (s *fixture) backup() string {
	s.t.Helper()
	s.DB.Reset()
	u, err := url.Parse(s.Config.DatabaseURL)
	s.Must(err)
	from, name := u.Path[1:], "copy_"+strings.ToLower(rand.Text())
	u.Path = "/postgres"
	server := u.String()
	conn, err := pgx.Connect(s.t.Context(), server)
	s.Must(err)
	defer func() { _ = conn.Close(s.t.Context()) }()
	_, err = conn.Exec(s.t.Context(), "CREATE DATABASE "+name+" TEMPLATE "+from)
	s.Must(err)
	s.t.Cleanup(func() {
		if err := devstack.DropDatabase(context.Background(), server, name); err != nil {
			s.t.Error(err)
		}
	})
	u.Path = "/" + name
	return u.String()
}

func TestARefillRedactsAgain(t *testing.T) {
	t.Parallel()
	s := newFixture(t)
	instance := s.start()
	// The backup is from after the first event, and from before the others.
	first, second, third := withEmail("cust-1", "first@example.com"), withEmail("cust-2", "second@example.com"), withEmail("cust-3", "third@example.com")
	s.store(first)
	s.archive()
	instance.Stop()
	backup := s.backup()
	instance = s.start()
	s.Send(junk(`{"email":"second@example.com"}`))
	s.store(second, third)
	s.archive()
	s.Run(s.redactArgs("--event", first.ID, "--event", second.ID, "--field=detail.email")...)
	s.Drain()
	instance.Stop()

	var err error
	s.Config.DatabaseURL = backup
	s.DB, err = pgxpool.New(t.Context(), backup)
	s.Must(err)
	t.Cleanup(s.DB.Close)
	s.start()
	s.AwaitSQL(`SELECT count(*) = 3 FROM audit.amendments`)
	s.assertErased("first@", "second@")
	s.Run("ledger", "resume", "--signing-key-file", s.key, "--reason=restored")
	s.archive()

	t.Log("a later redaction reaches the branch that the restore left behind")
	s.expect(0, s.redactArgs("--event", third.ID, "--field=detail.email"), "!archive file")
	s.load()
	s.assertErased("first@", "second@", "third@")
	s.assertSQL(`SELECT bool_and(in_archive) FROM audit.amendments`)
	s.Run(s.verify()...)
	s.expect(0, s.verify("--archive", s.dir), "not in the newest chain", "!has not followed")
}
