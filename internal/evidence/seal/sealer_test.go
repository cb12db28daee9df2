package seal

import (
	"crypto/rand"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/topics"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var must, operator = ledgertest.Must, event.Operator("alice")

// fixture is a log with a checkpoint topic.
type fixture struct {
	*ledgertest.Log
	kafka *kgo.Client
	topic string
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	kafka, err := kgo.NewClient(kgo.SeedBrokers(testenv.Kafka(t)...))
	must(t, err)
	t.Cleanup(kafka.Close)
	f := &fixture{ledgertest.New(t), kafka, "checkpoints-" + rand.Text()}
	_, err = kadm.NewClient(kafka).CreateTopic(t.Context(), 1, -1, nil, f.topic)
	must(t, err)
	return f
}

// sealer returns the sealer of an instance that has just started.
func (f *fixture) sealer(key ledgertest.Key, trusted ...ledgertest.Key) *Sealer {
	s := new(config.Settings)
	s.Topics.Checkpoints, s.Ledger.SigningKeyFile, s.Ledger.Heartbeat = f.topic, key.Path, time.Hour
	for _, other := range trusted {
		s.Ledger.TrustedKeys = append(s.Ledger.TrustedKeys, other.Path+".pub")
	}
	sealer, err := New(s, f.Store, f.kafka, slog.New(slog.DiscardHandler))
	must(f.T, err)
	return sealer
}

// sealBatches stores and seals n batches, one a round, and returns the sealer.
func (f *fixture) sealBatches(n int) *Sealer {
	s := f.sealer(f.Key)
	for range n {
		f.AddBatch(1, 1)
		must(f.T, s.round(f.T.Context()))
	}
	return s
}

func (f *fixture) published() (notes []string) {
	topic := topics.Checkpoints{Client: f.kafka, Topic: f.topic}
	must(f.T, topic.ReadNew(f.T.Context(), func(note string) { notes = append(notes, note) }))
	return notes
}

func (f *fixture) publish(note string) {
	must(f.T, f.kafka.ProduceSync(f.T.Context(), &kgo.Record{Topic: f.topic, Key: []byte("key"), Value: []byte(note)}).FirstErr())
}

// wantRound runs a round, and checks how many statements are then sealed and queued.
func (f *fixture) wantRound(s *Sealer, sealed, queued int) {
	f.T.Helper()
	must(f.T, s.round(f.T.Context()))
	if got, left := f.Count("audit.ledger"), f.Count("audit.ledger_queue"); got != sealed || left != queued || s.untrustedCount != int64(queued) {
		f.T.Errorf("%d statements are sealed, %d queued and %d counted as untrusted; want %d sealed and %d queued", got, left, s.untrustedCount, sealed, queued)
	}
}

// wantHalt runs a round, which must halt and publish nothing.
func (f *fixture) wantHalt(s *Sealer, reason string) {
	f.T.Helper()
	before := len(f.published())
	if err := s.round(f.T.Context()); !errors.Is(err, errHalted) || !strings.Contains(err.Error(), reason) || len(f.published()) != before {
		f.T.Errorf("want a halt because %q, and nothing published; got %v", reason, err)
	}
}

func TestACheckpointIsSignedOnNewsAtStartAndOnTheHeartbeat(t *testing.T) {
	f := newFixture(t)
	s := f.sealBatches(2)
	want := func(when string, checkpoints int) {
		f.wantRound(s, 2, 0)
		notes := f.published()
		last, err := f.Key.Public.OpenCheckpoint(notes[len(notes)-1])
		must(t, err)
		if len(notes) != checkpoints || f.Count("audit.checkpoints") != checkpoints || last.Root != f.RehashTree().Root() {
			t.Errorf("%s: %d checkpoints are published, want %d, the last of the whole tree", when, len(notes), checkpoints)
		}
	}
	want("when idle", 2)
	s = f.sealer(f.Key)
	want("after a restart", 3)
	s.heartbeat = 0
	want("on the heartbeat", 4)
}

func TestOnlyAuthenticStatementsAreSealed(t *testing.T) {
	f := newFixture(t)
	s, unknown := f.sealBatches(1), ledgertest.NewKey(t)
	foreign, err := unknown.SignCheckpoint(f.ID, 7, new(ledger.Tree))
	must(t, err)
	for _, junk := range []string{"", "\xff junk", foreign.Note, strings.Replace(f.published()[0], "/0\n", "/9\n", 1)} {
		f.publish(junk)
	}
	batch := func(id int64) ledger.Statement { return ledger.Statement{Batch: &ledger.Batch{ID: id}} }
	f.Exec(ledgertest.CopyFirstStatement)
	f.Enqueue(batch(901), unknown)
	for id, edit := range map[int64]string{902: `batch_id = 999`, 903: `batch_id = NULL`, 904: `statement = statement || ' '`} {
		f.Enqueue(batch(id), f.Key)
		f.Exec(`UPDATE audit.ledger_queue SET `+edit+` WHERE batch_id = $1`, id)
	}
	otherLedger := *f.Log
	otherLedger.ID = uuid.New()
	otherLedger.Enqueue(batch(905), f.Key)
	// Of two copies in one round, only the first is sealed.
	f.Enqueue(batch(906), f.Key)
	f.Enqueue(batch(906), f.Key)
	f.wantRound(s, 2, 7)

	f.Exec(`DELETE FROM audit.ledger_queue`)
	f.wantRound(s, 2, 0)
}

func TestUnsignedStatementsAreSealedAtFirstAndLaterNeedAdopting(t *testing.T) {
	f := newFixture(t)
	s := f.sealer(f.Key)
	f.Store.SignWith(nil)
	f.AddBatch(1, 1)
	f.wantRound(s, 1, 0)
	f.AddBatch(1, 1)
	f.wantRound(s, 1, 1)

	listed, err := s.Adopt(t.Context(), operator, "", "")
	must(t, err)
	f.AddBatch(1, 1)
	for _, digest := range []string{"", Digest(listed)} {
		if _, err := s.Adopt(t.Context(), operator, "a pod lacked the key", digest); err == nil {
			t.Errorf("the digest %q adopted statements that nobody had read", digest)
		}
	}
	listed, err = s.Adopt(t.Context(), operator, "", "")
	must(t, err)
	f.wantRound(s, 1, 2)
	_, err = s.Adopt(t.Context(), operator, "a pod lacked the key", Digest(listed))
	must(t, err)
	f.wantRound(s, 4, 0) // with the order
	if n := f.Count("audit.outbox"); n != 1 {
		t.Errorf("%d events record the adoption", n)
	}
}

func TestARewrittenLedgerIsNeverSigned(t *testing.T) {
	f := newFixture(t)
	f.sealBatches(1)
	f.Exec(`UPDATE audit.events SET source_id = 'someone else'`)
	f.RehashAll()
	f.wantHalt(f.sealer(f.Key), "no trusted checkpoint covers")
	forged := f.Forge(ledgertest.NewKey(t))
	f.wantHalt(f.sealer(f.Key), "no trusted checkpoint covers")
	if _, err := f.sealer(f.Key).Resume(t.Context(), operator, "trying"); !errors.Is(err, errHalted) {
		t.Errorf("resuming the forgery: %v", err)
	}

	// Publishing the forger's checkpoint does not convince an instance with a new key.
	f.publish(forged.Note)
	newKey := ledgertest.NewKey(t)
	f.wantHalt(f.sealer(newKey), "no trusted checkpoint covers")
	f.wantHalt(f.sealer(newKey, f.Key), "no trusted checkpoint covers")

	// Nor can the forgery pass for a log that has never had a key.
	f.Exec(`INSERT INTO audit.ledger_queue (batch_id, statement) SELECT batch_id, statement FROM audit.ledger;
		DELETE FROM audit.ledger; DELETE FROM audit.checkpoints`)
	f.wantHalt(f.sealer(f.Key), "do not continue")
	f.wantHalt(f.sealer(newKey), "do not continue")
	if f.Count("audit.ledger_queue WHERE signature IS NOT NULL") > 0 {
		t.Error("the sealer signed the forgery")
	}
}

func TestANewKeyNeedsTheOldOneOnce(t *testing.T) {
	f := newFixture(t)
	f.sealBatches(1)
	newKey := ledgertest.NewKey(t)
	f.wantHalt(f.sealer(newKey), "--trusted-keys")
	f.wantRound(f.sealer(newKey, f.Key), 1, 0)
	f.wantRound(f.sealer(newKey), 1, 0)
}

func TestAForkHaltsTheSealerUntilItIsResumed(t *testing.T) {
	f := newFixture(t)
	s := f.sealBatches(2)
	if resume, err := s.Resume(t.Context(), operator, "no cause"); resume != nil || err != nil {
		t.Errorf("with nothing lost, got %+v, %v", resume, err)
	}
	lost := s.last.Note
	f.RollBack(1)
	f.AddBatch(1, 1)
	f.wantHalt(s, "do not continue")
	// A validly signed tree that is as large as the published one is still a fork.
	f.Seal()
	f.wantHalt(s, "do not continue")

	resume, err := s.Resume(t.Context(), operator, "restored")
	must(t, err)
	if resume == nil || resume.Era != 1 || resume.Kept != 2 || resume.Abandoned != lost || f.Count("audit.outbox") != 1 {
		t.Fatalf("got %+v, want era 1 after 2 statements, and an audit event", resume)
	}
	f.AddBatch(1, 1)
	s = f.sealer(f.Key)
	if f.wantRound(s, 4, 0); s.last.Era != 1 {
		t.Errorf("the sealer went on with %s", s.last)
	}

	f.Exec(`UPDATE audit.ledger SET hashes = ''`)
	f.wantHalt(f.sealer(f.Key), "the ledger is damaged")
}
