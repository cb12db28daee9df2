package latest

import (
	"strconv"
	"testing"
)

func TestAMarkIsNeverTooEarlyAndSeldomTooLate(t *testing.T) {
	const targets, ahead = 400_000, 20_000
	h := new(newestTimeCache)
	// Times fall, so that each target meets marks that are later than its own.
	for n := range int64(targets) {
		h.raise(strconv.FormatInt(n, 10), targets-n)
	}
	for n := range int64(targets) {
		if got := h.raise(strconv.FormatInt(n, 10), 0); got < targets-n {
			t.Fatalf("target %d has the mark %d, before its time %d", n, got, targets-n)
		}
	}

	// One input partition runs ahead of the others.
	for n := range ahead {
		h.raise("ahead/"+strconv.Itoa(n), 3*targets)
	}
	lookUps := 0
	for n := range ahead {
		if h.raise("behind/"+strconv.Itoa(n), 2*targets) > 2*targets {
			lookUps++
		}
	}
	if lookUps > ahead/30 {
		t.Errorf("%d of %d events in order need a look-up", lookUps, ahead)
	}
}
