package operating

import (
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/ops/reconcile"
)

func TestReconcileAcceptsOnlyMissingDeadLettersThatCouldHaveExpired(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1})
	d.CreateTopic(d.DeadLetters, 1, "cleanup.policy=delete", "retention.ms=604800000")
	d.Start()
	d.Send(badFraming)
	d.Drain()
	deleteBefore(t, d, d.DeadLetters, d.Read(d.DeadLetters)[0].Offset+1)
	assertOutput(t, d, 1, []string{"reconcile"}, "/0/0  missing_on_topic")

	t.Log("nor does the emptied partition's next record excuse it")
	d.Send(badFraming)
	d.Drain()
	assertOutput(t, d, 1, []string{"reconcile"}, "/0/0  missing_on_topic", "problems: 1,")

	for age, retention := range map[string]string{"2 days": "--retention=1d", "8 days": "--retention="} {
		execute(t, d, `UPDATE audit.dead_letters SET refused_at = now() - $1::text::interval WHERE kafka_offset = 0`, age)
		rig.Equal(t, "expired after "+age, runJSON[reconcile.Report](t, d, 0, "reconcile", retention).ExpiredLetters, 1)
	}
}
