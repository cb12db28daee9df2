package operating

import (
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/ops/status"
)

func TestStatus(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1})
	assertOutput(t, d, 2, []string{"status", "--json"}, `"errors"`, "auditsink migrate")
	p := d.Start("--instance-id=one", "--workers=1")
	d.Send(valid(d, 3)...)
	d.Drain()
	assertOutput(t, d, 0, []string{"status"}, d.Commands[0]+"/0", "one.ingest-0")
	d.Send(badFraming)
	d.Drain()
	assertOutput(t, d, 1, []string{"status"}, "1 waiting: bad_framing")
	assertOutput(t, d, 0, []string{"status", "--max-dead-letters=1"})

	p.Stop()
	d.Send(valid(d, 5)...)
	d.Run("dead-letters", "discard", "--all")
	r := runJSON[status.Report](t, d, 1, "status", "--max-lag=4")
	if first := r.Partitions[0]; r.Lag != 5 || first.Next != 4 || first.Committed != 4 || first.End != 9 ||
		r.Outbox != 1 || len(r.DeadLetters) != 0 || len(r.Members) != 0 || len(r.Problems) != 2 {
		t.Errorf("got %+v", r)
	}
	assertOutput(t, d, 2, []string{"status", "--kafka-brokers", silentServer(t), "--timeout=2s"}, "Outbox:", "Unknown:")

	deleteBefore(t, d, d.Commands[0], 6)
	if gaps := runJSON[status.Report](t, d, 1, "status").Gaps; len(gaps) != 1 || gaps[0].First != 4 || gaps[0].Last != 5 {
		t.Errorf("got the gaps %+v", gaps)
	}
	assertOutput(t, d, 1, []string{"reconcile"}, "offsets 4 to 5 were deleted")
}
