package e2e

import (
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestTwoInstancesGiveEachRecordOneDisposition(t *testing.T) {
	commands := 10_000 // the fake shares this process, and its race detector
	if testenv.RealKafka() {
		commands = 100_000
	}
	d := deploy(t, rig.Config{Inputs: 2, Partitions: 8})
	// They start together, so they also race to migrate and to create the topics.
	instances := []*rig.Process{d.Launch(), d.Launch()}
	awaitMembers(d, instances, 4)
	d.Must(d.Stream(t.Context(), d.Traffic(1, commands)))

	report := d.Verify()
	t.Log(report)
	rig.Equal(t, "dispositions", report.Events+report.Duplicates+report.DeadLetters, commands)
	if report.Duplicates < commands/50 || report.DeadLetters < commands/50 {
		t.Errorf("the traffic was too clean: %s", report)
	}
	for _, instance := range instances {
		if instance.Metric(`auditsink_records_total{fate="event"`) == 0 {
			t.Error("an instance stored no event")
		}
	}
}
