package operating

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/ops/reconcile"
	"github.com/auditsink/auditsink/internal/rules/origin"
)

func TestReconcileDerivesTheIDsOfTrustedProducers(t *testing.T) {
	t.Parallel()
	d, dir := rig.New(t, rig.Config{Partitions: 1}), t.TempDir()
	d.Run("keygen", "--producer", filepath.Join(dir, "cards"))
	key, err := origin.LoadPrivateKey(filepath.Join(dir, "cards"))
	d.Must(err)
	file := filepath.Join(dir, "producers.yaml")
	d.Must(os.WriteFile(file, []byte("version: 1\nservices:\n  cards: {topics: "+d.Commands[0]+", keys: cards.pub, signatures: optional}\n"), 0o600))
	d.Config.Env = []string{"AUDITSINK_PRODUCERS=" + file}

	by := func(service, id string) rig.Record {
		c := rig.Viewed("acc-1")
		c.Service, c.ID = service, id
		return d.Command(c)
	}
	signed := by("cards", "")
	r := &kgo.Record{Value: signed.Value}
	origin.Sign(r, key, "idempotency-key")
	signed.Headers = r.Headers

	// Ids are derived only for offsets that a retired log had too.
	for i, records := range [][]rig.Record{valid(d, 3), {signed, by("", "order-1"), by(" Cards", "order-2")}} {
		if i > 0 {
			recreate(t, d, d.Commands[0])
		}
		d.Send(records...)
		p := d.Start()
		d.AwaitSQL(`SELECT sum(published_offset) = $1 FROM audit.positions`, 3*(i+1))
		p.Stop()
	}
	rig.Equal(t, "events", runJSON[reconcile.Report](t, d, 0, "reconcile").Events, 3)
	assertOutput(t, d, 2, []string{"reconcile", "--producers=absent.yaml"}, "read the producers file")
}
