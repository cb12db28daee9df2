package archives

import (
	"fmt"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// The peak is compared with that of a shorter run, as the race detector multiplies both.
func TestArchivingLargeEventsTakesBoundedMemory(t *testing.T) {
	t.Parallel()
	s := newFixture(t, rig.Config{})
	message := strings.Repeat("x", 200_000)
	peak := func(large int) (kB int) {
		instance := s.Start()
		// Small events come first, so that pages have grown when the large ones come.
		for _, part := range []struct {
			events  int
			message string
		}{{1000, ""}, {large, message}} {
			events := make([]checker.Content, part.events)
			for i := range events {
				events[i] = rig.Viewed("acc-1")
				events[i].Message = part.message
			}
			s.store(events...)
		}
		s.awaitSealed()
		instance.Stop()

		instance = s.Start("--archive-url", s.dir, "--archive-max-age=100ms")
		defer instance.Stop()
		s.awaitSealed()
		s.awaitArchived()
		_, line, _ := strings.Cut(string(s.read(fmt.Sprintf("/proc/%d/status", instance.PID()))), "VmHWM:")
		_, err := fmt.Sscan(line, &kB)
		s.Must(err)
		return kB
	}
	few, many := peak(100), peak(800)
	t.Logf("the peak is %d kB with 20 MB of events, and %d kB with 160 MB", few, many)
	if many > 2*few {
		t.Error("memory grows with the backlog")
	}
	s.assertRows(1, "(SELECT sum(events) FROM audit.archives) total WHERE sum = 2900 + 3") // each restart changes the settings
}
