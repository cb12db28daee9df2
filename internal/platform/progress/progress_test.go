package progress

import (
	"strings"
	"testing"
	"time"
)

func TestMeter(t *testing.T) {
	for _, c := range []struct {
		terminal    bool
		done, total int64
		want        string
	}{
		{false, 50, 200, "Reading: 25% of 200\n"},
		{false, 50, 0, "Reading: 50\n"},
		{true, 50, 200, "\r\x1b[KReading: [#####---------------] 25% of 200\r\x1b[K"},
		{true, 300, 200, "\r\x1b[KReading: [####################] 100% of 200\r\x1b[K"},
	} {
		var out strings.Builder
		ticks := make(chan time.Time)
		m := start(&out, c.terminal, ticks)
		m.Add(7) // belongs to the step before
		m.Step("Reading", c.total)
		m.Add(c.done)
		ticks <- time.Now()
		m.Stop()
		if out.String() != c.want {
			t.Errorf("got %q, want %q", out.String(), c.want)
		}
	}
}
