package upgrade

import (
	"crypto/ed25519"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

// The first release left the end of a large batch unread, and ignored a signature that was fed back.
func TestARefillAndARetryOfWhatTheFirstReleaseReadOtherwise(t *testing.T) {
	t.Parallel()
	server, err := devstack.StartPostgres(t.Context(), nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Close() })
	d := rig.New(t, rig.Config{
		Partitions: 1, DatabaseURL: server.URL(), Binary: testenv.ReleaseBinary(t, releases[0]),
		Env: []string{"AUDITSINK_MAX_INFLATED_BYTES=1048576", "AUDITSINK_WORKERS=1"},
	})
	p := d.Start()
	d.Must(server.Backup(t.Context()))

	var batch []rig.Record
	for range 30 {
		c := rig.Viewed("acc-1")
		c.Message = strings.Repeat("x", 100_000)
		batch = append(batch, d.Command(c))
	}
	d.SendWith(d.NewClient(kgo.ProducerBatchCompression(kgo.GzipCompression()), kgo.ProducerBatchMaxBytes(16<<20), kgo.ManualFlushing()), batch...)
	anonymous := rig.Viewed("acc-2")
	anonymous.ID = ""
	fedBack := d.Command(anonymous).Signed(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))
	fedBack.Headers[0].Key = "auditsink-original-auditsink-signature"
	d.Send(fedBack)
	d.Drain()
	p.Stop()
	events := func() string {
		return rig.Value[string](d, `SELECT string_agg(event_id::text, ' ' ORDER BY kafka_offset) FROM audit.events WHERE kafka_topic = $1`, d.Commands[0])
	}
	letters := func() string {
		return rig.Value[string](d, `SELECT string_agg(concat(kafka_offset, message, headers, length(value)), ' ' ORDER BY kafka_offset) FROM audit.dead_letters`)
	}
	wantEvents, wantLetters := events(), letters()

	d.Must(server.Restore(t.Context()))
	d.DB.Reset()
	d.Config.Binary = testenv.Binary(t)
	d.Start()
	d.Drain()
	rig.Equal(t, "the refilled events", events(), wantEvents)
	rig.Equal(t, "the refilled dead letters", letters(), wantLetters)
	d.Run("reconcile")

	rig.Contains(t, d.Run("dead-letters", "retry", "--reason=too_large"), "20 landed")
	d.Drain()
	d.Run("reconcile")
}
