package seal

import (
	"encoding/json"
	"log/slog"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
)

func TestACopyOfASealedStatementIsNotSealedAgain(t *testing.T) {
	f := newFixture(t)
	s, amend := f.sealBatches(1), ledger.Statement{Amend: &ledger.Amend{Event: uuid.New(), By: uuid.New(), Void: true}}
	f.Enqueue(amend, f.Key)
	f.Enqueue(amend, f.Key)
	f.wantRound(s, 2, 0)
	f.Enqueue(amend, f.Key)
	f.wantRound(s, 2, 0)
}

func TestAnAdoptionSignsNothingUntilItsOrderHasItsSignatures(t *testing.T) {
	f := newFixture(t)
	ctx, folder := t.Context(), t.TempDir()
	var public []string
	for _, name := range []string{"alice", "bob"} {
		_, err := ledger.GenerateKey(filepath.Join(folder, name), name)
		must(t, err)
		public = append(public, filepath.Join(folder, name+".pub"))
	}
	as := func(names ...string) *Sealer {
		s := &config.Settings{Database: config.Database{URL: f.DB.Config().ConnString()}, Topics: config.Topics{Checkpoints: f.topic}}
		s.Ledger = config.Ledger{SigningKeyFile: f.Key.Path, Heartbeat: time.Hour, OperatorKeys: public, OperatorQuorum: 2}
		for _, name := range names {
			s.Ledger.OperatorKeyFiles = append(s.Ledger.OperatorKeyFiles, filepath.Join(folder, name))
		}
		store, err := postgres.Open(ctx, s)
		must(t, err)
		t.Cleanup(store.Close)
		sealer, err := New(s, store, f.kafka, slog.New(slog.DiscardHandler))
		must(t, err)
		return sealer
	}
	// ingest stands in for an instance, which gives the order in the outbox its statement.
	ingest := func() {
		var r event.Request
		must(t, json.Unmarshal(ledgertest.Column[[]byte](f.Log, `SELECT request FROM audit.outbox`)[0], &r))
		summary, err := ledger.Summarise(f.ID, &r)
		must(t, err)
		f.Enqueue(ledger.Statement{Order: &ledger.Order{Summary: summary.Text(), Signatures: r.Signatures}}, f.Key)
	}
	keyless, instance, unknown := f.sealBatches(1), as(), ledgertest.NewKey(t)
	voided := event.Own(operator, "EVENT_VOIDED", "EVENT", uuid.NewString(), nil)
	forged, err := ledger.Summarise(f.ID, &event.Request{Event: voided})
	must(t, err)
	amend := &ledger.Amend{Event: uuid.New(), By: forged.Event, Void: true}
	forged.Amend = new(amend.Hash())
	f.Enqueue(ledger.Statement{Batch: &ledger.Batch{ID: 900}}, unknown)
	f.Enqueue(ledger.Statement{Order: &ledger.Order{Summary: forged.Text(), Signatures: [][]byte{make([]byte, 68)}}}, unknown)
	f.Enqueue(ledger.Statement{Amend: amend}, unknown)

	listed, err := instance.Adopt(ctx, operator, "", "")
	if must(t, err); len(listed) != 1 {
		t.Fatalf("only the batch can be adopted, and got %q", listed)
	}
	if _, err := instance.Adopt(ctx, operator, "no key", Digest(listed)); err == nil || !strings.Contains(err.Error(), "--operator-key-file") {
		t.Errorf("adopting without an operator's key: %v", err)
	}
	_, err = as("alice").Adopt(ctx, operator, "a pod lacked the key", Digest(listed))
	must(t, err)
	f.wantRound(instance, 1, 3)

	// Neither one signature of two, nor an order that a sealer has no keys to check, adopts anything.
	ingest()
	f.wantRound(instance, 2, 3)
	f.wantRound(instance, 2, 3)
	f.Exec(`CREATE TABLE public.held AS WITH rest AS (DELETE FROM audit.ledger_queue WHERE batch_id IS NULL RETURNING *) TABLE rest;
		CREATE TABLE public.signed AS TABLE audit.outbox; UPDATE audit.outbox SET request = request - 'signatures'`)
	ingest()
	f.wantRound(keyless, 3, 1)
	f.wantRound(keyless, 3, 1)
	f.Exec(`UPDATE audit.outbox SET request = (SELECT request FROM public.signed);
		INSERT INTO audit.ledger_queue (statement, signature) SELECT statement, signature FROM public.held`)

	bob := as("bob").store
	waiting, err := bob.UnapprovedOrders(ctx)
	must(t, err)
	must(t, bob.Approve(ctx, waiting))
	ingest()
	must(t, instance.round(ctx))
	f.wantRound(instance, 5, 2)
}
