package produce

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestPaceSpacesCommands(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // on a simulated clock
		start := time.Now()
		text := strings.Repeat(line+"\n", 9)
		got, err := lines(Pace(t.Context(), Read("in", strings.NewReader(text), ReadOptions{}), 4))
		if got != text || err != nil || time.Since(start) != 2*time.Second {
			t.Errorf("took %v, %v", time.Since(start), err)
		}
	})
}
