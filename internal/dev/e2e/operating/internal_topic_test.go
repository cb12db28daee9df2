package operating

import (
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestTheInternalTopicNeedsOnePartition(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1, Patience: 30 * time.Second})
	assertOutput(t, d, 1, []string{"check", "--timeout=20s", "--no-create-topics"}, d.Internal+" --config cleanup.policy=delete --partitions 1")
	d.CreateTopic(d.Internal, 2, "cleanup.policy=delete")
	assertOutput(t, d, 1, []string{"check", "--timeout=20s"}, d.Internal+": has 2 partitions and needs one")
	assertOutput(t, d, 1, []string{"run"}, d.Internal+" has 2 partitions")
}
