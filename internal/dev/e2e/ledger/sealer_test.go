package ledger_test

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func (s *deployment) awaitMetric(p *rig.Process, name string, want float64) {
	s.t.Helper()
	s.Await(name, func(context.Context) error {
		if got := p.Metric(name); got != want {
			return fmt.Errorf("it is %v, want %v", got, want)
		}
		return nil
	})
}

const sealFailing, untrusted = `auditsink_job_failing{task="seal"}`, "auditsink_untrusted_statements"

func TestKeygen(t *testing.T) {
	t.Parallel()
	s, key := newDeployment(t), filepath.Join(t.TempDir(), "key")
	out := s.Run("keygen", key)
	private, err := os.ReadFile(key)
	s.Must(err)
	info, err := os.Stat(key)
	s.Must(err)
	if strings.Contains(out, "PRIVATE") || info.Mode().Perm() != 0o600 {
		t.Errorf("the key has the mode %v, and keygen printed %q", info.Mode(), out)
	}
	s.wantOutput(1, "exists", "keygen", key)
	if after, _ := os.ReadFile(key); !slices.Equal(after, private) {
		t.Error("the key was overwritten")
	}
	s.wantOutput(1, "a space", "keygen", key+"2", "--name", "two words")
	s.wantOutput(1, "is no private key", "run", "--signing-key-file", key+".pub")
	s.wantOutput(1, "failed   signing key", "check", "--signing-key-file", key+".pub", "--timeout=1m")
}

func TestNoFalseAlarmBesideTwoInstances(t *testing.T) {
	t.Parallel()
	s := newDeployment(t)
	first, second := s.start("--instance-id=a"), s.start("--instance-id=b")
	stop, done := make(chan struct{}), make(chan error, 1)
	go func() {
		for seed := uint64(0); ; seed++ {
			err := s.Stream(t.Context(), s.Traffic(seed, 5))
			select {
			case <-stop:
				done <- err
				return
			case <-t.Context().Done():
				return
			case <-time.After(50 * time.Millisecond): // a trickle is enough
			}
		}
	}()
	s.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.ledger)`)
	counts, deadline := map[int]bool{}, time.Now().Add(s.Config.Patience)
	for len(counts) < 4 || first.Metric("auditsink_records_total") == 0 || second.Metric("auditsink_records_total") == 0 {
		counts[s.verify(intact).Events] = true
		if time.Now().After(deadline) {
			t.Fatal("the log does not grow, or one instance gets no records")
		}
	}
	close(stop)
	s.Must(<-done)
	s.Verify()
	s.awaitSeal()
	if r := s.verify(intact).wantIntact(len(s.ids("true"))); r.Unsealed > 0 {
		t.Errorf("%d events are unsealed", r.Unsealed)
	}
	if log := first.Log() + second.Log(); strings.Contains(log, "halted") {
		t.Errorf("a sealer raised an alarm:\n%s", log)
	}
}

func TestAKeyAddedLaterAndAnInstanceWithout(t *testing.T) {
	t.Parallel()
	s := newDeployment(t)
	instance := s.Start()
	// The record of a change of settings would be one more statement of each instance.
	stop := func() {
		instance.Stop()
		s.exec(`DELETE FROM audit.settings`)
	}
	instance.AwaitLog("no signing key")
	first := s.store(3)
	s.verify(unchecked).wantOutput("nothing in this log is signed")
	s.wantOutput(1, "nothing is sealed", "ledger", "checkpoint")
	stop()

	// They were hashed all the same, so this edit shows once there is a key.
	s.exec(`UPDATE audit.events SET message = 'edited' WHERE event_id = $1`, first[0])
	instance = s.start()
	s.awaitSeal()
	s.verify(tampered).wantNamed(first[0])
	s.exec(`UPDATE audit.events SET message = NULL`)
	stop()

	// This is what `rebind` sets, without its event.
	s.exec(`UPDATE audit.binding SET keyless = true`)
	instance = s.Start()
	unsigned := s.store(1)
	stop()
	instance = s.start()
	s.awaitMetric(instance, untrusted, 1)
	s.verify(tampered).wantNamed(unsigned...)
	s.exec(`UPDATE audit.batches SET stored_at = stored_at - interval '1 hour'`)
	s.wantOutput(1, "have stayed unsealed", "status", "--timeout=1m")
	list := []string{"ledger", "adopt", "--signing-key-file", s.key}
	s.wantOutput(1, "nothing was adopted", list...)
	_, digest, _ := strings.Cut(strings.TrimSpace(s.Try("", list...).Stderr), "--digest ")
	adopt := slices.Concat(list, []string{"--reason", "a pod lacked the key"})
	s.exec(`INSERT INTO audit.ledger_queue (statement) VALUES ('{"unread":true}')`)
	s.wantOutput(1, "--digest must be", adopt...)
	adopt = append(adopt, "--digest", digest)
	s.wantOutput(1, "--digest must be", adopt...)
	s.exec(`DELETE FROM audit.ledger_queue WHERE batch_id IS NULL`)
	s.wantOutput(0, "Adopted 1", adopt...)
	s.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.events WHERE action = 'AUDITSINK_STATEMENTS_ADOPTED' AND detail->>'reason' = 'a pod lacked the key')`)
	s.awaitMetric(instance, untrusted, 0)
	s.verify(intact).wantIntact(5)
	s.wantOutput(0, "1 adoptions of 1 statements (1 not verified)", "verify", "--key", s.key+".pub")

	// With nothing to store, checkpoints still come.
	s.awaitSeal()
	s.wantOutput(0, fmt.Sprintf("era 0, %d statements", rig.Value[int](s.Deployment, `SELECT count(*) FROM audit.ledger`)), "status", "--timeout=1m")
}

func TestRotation(t *testing.T) {
	t.Parallel()
	s := newDeployment(t)
	oldKey, newerKey := s.key, newKey(t)
	both := "--trusted-keys=" + oldKey + ".pub," + newerKey + ".pub"
	old := s.start(both, "--instance-id=a")
	bundle := s.prove(s.store(2)[0])
	s.key = newerKey
	newer := s.start(both, "--instance-id=b")
	const changes = `SELECT count(*) = $1 FROM audit.events WHERE action = 'AUDITSINK_SETTINGS_CHANGED'`
	s.AwaitSQL(changes, 1)
	s.store(4)
	s.awaitSeal()
	old.Stop()
	s.store(2)
	s.awaitSeal()
	newer.Stop()
	s.verify(intact).wantIntact(10)
	s.verify(tampered, "--bundle", bundle).wantOutput("not signed by any of the given keys")
	s.verify(intact, "--bundle", bundle, "--key", oldKey+".pub")

	// The old key is no longer needed. Then the file is swapped while all is stopped.
	for n, flags := range [][]string{nil, {"--trusted-keys=" + newerKey + ".pub"}} {
		if flags != nil {
			s.key = newKey(t)
		}
		instance := s.start(flags...)
		s.AwaitSQL(changes, 2+n)
		s.store(1)
		s.awaitSeal()
		instance.Stop()
		s.verify(intact).wantIntact(12 + 2*n)
	}
	s.key = oldKey
	s.verify(tampered).wantOutput("If the key was rotated")
}

func TestARestoreHaltsTheSealerUntilItIsResumed(t *testing.T) {
	t.Parallel()
	s := newDeployment(t)
	instance := s.start()
	s.store(2)
	s.awaitSeal()
	instance.Stop()
	early, backup := s.file(s.Run("ledger", "checkpoint")), s.backup(t)
	instance = s.start()
	bundle := s.prove(s.store(2)[0])
	s.awaitSeal()
	s.Drain()
	instance.Stop()
	lost, before := s.file(s.Run("ledger", "checkpoint")), len(s.published())
	resume := []string{"ledger", "resume", "--signing-key-file", s.key, "--reason"}
	s.wantOutput(0, "nothing to resume", append(resume, "no cause")...)

	var err error
	s.Config.DatabaseURL = backup
	s.DB, err = pgxpool.New(t.Context(), backup)
	s.Must(err)
	t.Cleanup(s.DB.Close)
	instance = s.start()
	instance.AwaitLog("the ledger is halted")
	s.awaitMetric(instance, sealFailing, 1)
	s.store(1)
	s.Drain()
	s.verify(tampered).wantOutput("rolled back").wantIntact(6)
	if after := len(s.published()); after != before {
		t.Errorf("the halted sealer published %d checkpoints", after-before)
	}

	s.Run("reconcile")
	s.wantOutput(1, "--reason must say why", append(resume, " ")...)
	s.wantOutput(0, "Began era 1", append(resume, "restored")...)
	s.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.events WHERE action = 'AUDITSINK_LEDGER_RESUMED' AND detail->>'reason' = 'restored')`)
	s.awaitSeal()
	s.awaitMetric(instance, sealFailing, 0)
	s.verify(intact, "--checkpoint", early).wantIntact(7).wantOutput("resumed the ledger as era 1")
	s.verify(tampered, "--checkpoint", lost).wantOutput("which was saved")
	s.verify(intact, "--bundle", bundle)
}

func TestTheWriterSealsAndTheAnalystVerifies(t *testing.T) {
	t.Parallel()
	s := newDeployment(t)
	role := func(name string) string {
		s.exec("CREATE ROLE " + name + " LOGIN PASSWORD 'secret'")
		t.Cleanup(func() { s.exec("DROP OWNED BY " + name + "; DROP ROLE " + name) })
		u, err := url.Parse(s.Config.DatabaseURL)
		s.Must(err)
		u.User = url.UserPassword(name, "secret")
		return "--database-url=" + u.String()
	}
	writer, analyst := role(s.Group+"_writer"), role(s.Group+"_analyst")
	s.Run("migrate", "--writer", s.Group+"_writer", "--analyst", s.Group+"_analyst")
	instance := s.start(writer, "--no-migrate")
	bundle := s.file(s.Run("prove", analyst, "--event", s.store(2)[0]))
	s.verify(intact, analyst, "--checkpoint", s.file(s.Run("ledger", "checkpoint", analyst))).wantIntact(2)
	s.verify(intact, "--bundle", bundle).wantIntact(1)
	check := []string{"check", writer, "--signing-key-file", s.key, "--timeout=1m"}
	s.wantOutput(0, "ok       signing key", check...)
	instance.Stop()
	s.exec("REVOKE INSERT ON audit.checkpoints FROM " + s.Group + "_writer")
	s.wantOutput(1, "GRANT INSERT ON audit.checkpoints", check...)
}
