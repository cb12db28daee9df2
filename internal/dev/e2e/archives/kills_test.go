//go:build realkafka

package archives

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"filippo.io/age"
	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// trap pauses a job at some step. caught waits until the job is there, and release lets it
// continue.
type trap func() (caught, release func())

// trapAfter pauses a transaction after it has changed a table, and before it commits.
func (s *fixture) trapAfter(change, table string) trap {
	return func() (caught, release func()) {
		open := s.holdAdvisoryLock()
		s.exec(fmt.Sprintf(`CREATE OR REPLACE FUNCTION public.wait() RETURNS trigger LANGUAGE plpgsql SET lock_timeout = 0 AS
			$$ BEGIN PERFORM pg_advisory_xact_lock_shared(42); RETURN NULL; END $$;
			CREATE TRIGGER wait AFTER %s ON %s FOR EACH ROW EXECUTE FUNCTION public.wait()`, change, table))
		return s.awaitLockWaiter, func() { open(); s.exec(`DROP TRIGGER wait ON ` + table) }
	}
}

// bucket is an S3 server that can leave one request unanswered.
type bucket struct {
	*fixture
	backend *s3mem.Backend
	stall   atomic.Pointer[stall]
}

type stall struct {
	method, suffix string
	applied        bool
	caught, done   chan struct{}
}

func (s *fixture) newBucket() *bucket {
	b := &bucket{fixture: s, backend: s3mem.New()}
	s.Must(b.backend.CreateBucket("audit"))
	handler := gofakes3.New(b.backend).Server()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		at := b.stall.Load()
		if at == nil || r.Method != at.method || !strings.HasSuffix(r.URL.Path, at.suffix) || !b.stall.CompareAndSwap(at, nil) {
			handler.ServeHTTP(w, r)
			return
		}
		if at.applied {
			handler.ServeHTTP(httptest.NewRecorder(), r)
		}
		close(at.caught)
		select {
		case <-at.done:
		case <-s.t.Context().Done():
		}
	}))
	s.t.Cleanup(server.Close)
	s.set("ARCHIVE_URL=s3://audit/bank/", "ARCHIVE_S3_ENDPOINT="+server.URL, "ARCHIVE_S3_ACCESS_KEY=id", "ARCHIVE_S3_SECRET_KEY=secret")
	return b
}

func (b *bucket) at(method, suffix string, applied bool) trap {
	return func() (caught, release func()) {
		at := &stall{method, suffix, applied, make(chan struct{}), make(chan struct{})}
		b.stall.Store(at)
		return func() {
			b.Await(method+" "+suffix, func(context.Context) error {
				select {
				case <-at.caught:
					return nil
				default:
					return errors.New("none came")
				}
			})
		}, func() { close(at.done) }
	}
}

// launchPair launches two instances through PgBouncer.
func (s *fixture) launchPair(bouncer *devstack.PgBouncer, flags ...string) (instances []*rig.Process) {
	for _, id := range []string{"a", "b"} {
		instances = append(instances, s.Launch(append([]string{"--instance-id", id, "--database-url", bouncer.URL()}, flags...)...))
	}
	return instances
}

func (s *fixture) newBouncer() *devstack.PgBouncer {
	bouncer, err := devstack.StartPgBouncer(s.t.Context(), s.Config.DatabaseURL)
	s.Must(err)
	s.t.Cleanup(func() { _ = bouncer.Close() })
	return bouncer
}

// killAtEach runs a pair of instances into each trap in turn, and kills both there.
func (s *fixture) killAtEach(bouncer *devstack.PgBouncer, traps ...trap) {
	for _, set := range traps {
		caught, release := set()
		instances := s.launchPair(bouncer)
		caught()
		for _, instance := range instances {
			instance.Kill()
		}
		release()
	}
}

func TestAKillAtEachStepOfArchivingToAnEncryptedBucket(t *testing.T) {
	t.Parallel()
	s := newFixture(t, rig.Config{})
	instance := s.Start()
	for n := range 8 {
		s.store(viewed("acc-secret", month(n)))
	}
	s.awaitSealed()
	instance.Stop()
	s.exec(`DELETE FROM audit.settings`) // so that turning the archive on is no ninth event, at a moment that the kills decide

	identity, err := age.GenerateX25519Identity()
	s.Must(err)
	identityFile := filepath.Join(t.TempDir(), "identity")
	s.Must(os.WriteFile(identityFile, []byte(identity.String()+"\n"), 0o600))
	b, bouncer := s.newBucket(), s.newBouncer()
	s.set("ARCHIVE_MAX_BYTES=1", "ARCHIVE_MAX_AGE=100ms", "ARCHIVE_RECIPIENTS="+identity.Recipient().String())
	s.killAtEach(bouncer,
		s.trapAfter("INSERT", "audit.archives"),
		b.at("PUT", ".age", false),
		s.trapAfter("DELETE", "audit.archives"),
		b.at("PUT", ".age", true),
		s.trapAfter("UPDATE", "audit.archives"),
		b.at("PUT", ".head", true),
	)
	s.assertRows(0, "audit.archives WHERE verified_at IS NOT NULL")

	// A file whose bytes differ from those that were sent must be written again.
	unsound := rig.Value[string](s.Deployment, `SELECT name FROM audit.archives`)
	_, err = b.backend.PutObject("audit", "bank/"+unsound, map[string]string{"Last-Modified": month(0).Format(http.TimeFormat)}, strings.NewReader("rot"), 3, nil)
	s.Must(err)
	s.launchPair(bouncer)
	s.awaitArchived()
	s.assertRows(0, "audit.archives WHERE name = '"+unsound+"'")

	objects, err := b.backend.ListBucket("audit", nil, gofakes3.ListBucketPage{})
	s.Must(err)
	var files []string
	for _, object := range objects.Contents {
		// The unsound file stays, since the head has reached it, and a row alone gets no such file deleted.
		if object.Key != "bank/"+unsound && !strings.HasSuffix(object.Key, ".head") && !strings.HasSuffix(object.Key, ".names") {
			files = append(files, strings.TrimPrefix(object.Key, "bank/"))
		}
	}
	rig.Equal(t, "the bucket's files", fmt.Sprint(files), fmt.Sprint(rig.Column[string](s.Deployment, `SELECT name FROM audit.archives ORDER BY name`)))
	s.assertRows(8, "audit.archives WHERE events = 1")
	s.expect(2, s.verify("--archive=s3://audit/bank"), "it is encrypted")
	s.assertVerifies(8, 0, "--archive=s3://audit/bank", "--archive-identity-file", identityFile)
}

func TestAKillAtEachStepOfRetention(t *testing.T) {
	t.Parallel()
	s := newFixture(t, rig.Config{})
	s.set("ARCHIVE_URL="+s.dir, "ARCHIVE_MAX_AGE=100ms")
	instance := s.Start()
	for n := range 8 {
		s.store(viewed(fmt.Sprint("acc-", n), month(7+n%2)))
	}
	s.Send(rig.Record{Value: []byte("junk")})
	s.awaitSealed()
	s.awaitArchived()
	instance.Stop()
	s.exec(`UPDATE audit.dead_letters SET refused_at = $1`, month(8))

	bouncer := s.newBouncer()
	s.set("RETENTION=90d", "RETENTION_INTERVAL=100ms")
	s.killAtEach(bouncer, s.trapAfter("INSERT", "audit.drops"))
	s.assertRows(8, "audit.events WHERE service IS NULL")
	s.killAtEach(bouncer,
		s.trapAfter("UPDATE OF swept_offsets", "audit.drops"),
		s.trapAfter("UPDATE OF swept_at", "audit.drops"),
		s.trapAfter("INSERT", "audit.purges"),
	)
	s.assertRows(1, "audit.dead_letters")
	s.launchPair(bouncer)
	s.AwaitSQL(`SELECT (SELECT count(swept_at) FROM audit.drops) = 2 AND NOT EXISTS (SELECT FROM audit.dead_letters)
		AND EXISTS (SELECT FROM audit.events WHERE action = 'AUDITSINK_RECORDS_PURGED')`)
	s.awaitSealed()
	s.awaitArchived()
	s.assertRows(2, "audit.events WHERE action = 'AUDITSINK_EVENTS_DROPPED'")
	s.assertRows(2, `audit.ledger WHERE statement LIKE '%"drop"%'`)
	own := s.count("audit.events")
	s.assertVerifies(own, 8)
	s.assertVerifies(own+8, 0, "--archive", s.dir)
	s.assertTopicMatchesTable()
	for key := range s.compacted(s.Latest) {
		if strings.HasPrefix(key, "ACCOUNT/") {
			t.Errorf("%s is still on the latest topic", key)
		}
	}
}
