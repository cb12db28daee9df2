package retention

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/hold"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// requireOperators restarts the runner with the keys of alice and bob, who must both sign.
func (f *fixture) requireOperators() (signers []*ledger.Signer) {
	for _, name := range []string{"alice", "bob"} {
		path := filepath.Join(f.t.TempDir(), name)
		_, err := ledger.GenerateKey(path, name)
		f.Must(err)
		signer, err := ledger.LoadSigner(path)
		f.Must(err)
		signers, f.Settings.Ledger.OperatorKeys = append(signers, signer), append(f.Settings.Ledger.OperatorKeys, path+".pub")
	}
	f.Settings.Ledger.OperatorQuorum = 2
	store, err := postgres.Open(f.t.Context(), f.Settings)
	f.Must(err)
	f.t.Cleanup(store.Close)
	f.Store = store
	f.restart()
	return signers
}

// sealOrder puts an order into the ledger, as an instance that asks for no signature would.
func (f *fixture) sealOrder(e *schemas.AuditEventV1, signers ...*ledger.Signer) {
	summary, err := ledger.Summarise(f.ID, &event.Request{Event: e})
	f.Must(err)
	order := &ledger.Order{Summary: summary.Text()}
	for _, signer := range signers {
		signature, err := signer.SignSummary(order.Summary)
		f.Must(err)
		order.Signatures = append(order.Signatures, signature)
	}
	var batch pgx.Batch
	f.Must(f.Store.QueueStatement(&batch, f.ID, ledger.Statement{Order: order}))
	f.Must(f.DB.SendBatch(f.t.Context(), &batch).Close())
	f.Seal()
}

func policy(keep, unarchived string, age time.Duration) *schemas.AuditEventV1 {
	e := event.Own(operator, policySet, "RETENTION", "policy", map[string]string{"keep": keep, "unarchived": unarchived})
	e.EventTime = e.EventTime.Add(-age)
	return e
}

func TestTheTableCannotWidenThePolicy(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.Write(newEvent("cust-1", month(8)), newEvent("cust-2", month(2)))
	f.WriteDeadLetter("recent", month(2))
	f.Exec(`INSERT INTO audit.retention_policy (keep, unarchived) VALUES ('1 day', true);
		CREATE FUNCTION public.keep_old() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN OLD; END';
		CREATE TRIGGER frozen BEFORE UPDATE ON audit.retention_policy FOR EACH ROW EXECUTE FUNCTION public.keep_old()`)
	f.wantMonths(f.run(), "some of its events are not archived yet")
	f.Assert(`SELECT keep = '1 day' AND EXISTS (SELECT FROM audit.dead_letters) FROM audit.retention_policy`)
}

func TestWithOperatorKeysOnlyWhatTheySignedCounts(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.Write(newEvent("cust-1", month(8)))
	f.archive()
	placed := f.place(filter.Filter{})
	both := f.requireOperators()
	const unsigned = "no operator has signed"
	f.wantRefusal(unsigned)
	f.sealOrder(policy("90d", "false", 0), both[0])
	f.wantRefusal(unsigned)
	f.sealOrder(policy("365d", "false", time.Hour), both...)
	f.wantRefusal(unsigned)
	f.sealOrder(policy("30d", "true", 2*time.Hour), both...) // an older order, sealed later
	f.wantRefusal(unsigned)

	f.sealOrder(policy("90d", "false", time.Minute), both...)
	f.wantRefusal("the owner of the schema has not allowed") // although this process is the owner
	f.Exec(`INSERT INTO audit.retention_policy (keep, unarchived) VALUES ('1 day', true)`)
	f.Settings.Retention.Unarchived = true
	f.wantRefusal(unsigned)
	f.Settings.Retention.Unarchived = false

	release := func(id string) *schemas.AuditEventV1 {
		return event.Own(operator, hold.Released, holdType, id, map[string]string{"placingEvent": placed.Event})
	}
	f.sealOrder(release("1"), both[0])
	f.wantMonths(f.run(), "it is under hold 1 (its release does not count, as it has 1 of the 2")
	f.sealOrder(release("2"), both...)
	f.wantMonths(f.run(), "it is under hold 1 (its release does not count, as it names another hold")
	f.sealOrder(release("1"), both...)
	f.wantMonths(f.run(), dropped)
}
