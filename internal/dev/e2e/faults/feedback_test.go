package faults

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/rules/origin"
)

func TestASignedDeadLetterThatIsFedBackKeepsItsHeadersAndItsSignature(t *testing.T) {
	t.Parallel()
	d, dir := deploy(t, rig.Config{Partitions: 1}), t.TempDir()
	d.Run("keygen", "--producer", filepath.Join(dir, "loans"))
	key, err := origin.LoadPrivateKey(filepath.Join(dir, "loans"))
	d.Must(err)
	producers := filepath.Join(dir, "producers.yaml")
	d.Must(os.WriteFile(producers, []byte("version: 1\nservices:\n  loans: {keys: loans.pub}\n"), 0o600))
	p := d.Start("--producers", producers)

	c := rig.Viewed("acc-1")
	c.Service, c.Action, c.ID = "loans", "NEW", ""
	d.Send(d.Command(c).Header("mine", "x").Signed(key))
	feedBack := func() {
		d.Drain()
		letters := d.Read(d.DeadLetters)
		last := letters[len(letters)-1]
		rig.Equal(t, "the headers on the topic", len(last.Headers), 6+2)
		d.Must(d.Client.ProduceSync(t.Context(), &kgo.Record{Topic: d.Commands[0], Value: last.Value, Headers: last.Headers}).FirstErr())
	}
	for range 3 {
		feedBack()
	}
	d.Drain()
	rig.Equal(t, "the letters that are like the first", rig.Value[int](d,
		`SELECT count(*) FROM audit.dead_letters WHERE reason = 'unknown_action' AND jsonb_array_length(headers) = 2`), 4)

	p.Stop()
	d.Start("--producers", producers, catalogWith(t, "NEW"))
	feedBack()
	d.Drain()
	rig.Equal(t, "the signed events", rig.Value[int](d, `SELECT count(*) FROM audit.events WHERE origin LIKE 'signature:%'`), 1)
	d.Run("dead-letters", "retry", "--all")
	rig.Equal(t, "the retries that repeat it", rig.Value[int](d, `SELECT count(*) FROM audit.dead_letters WHERE state = 'duplicate'`), 4)
}
