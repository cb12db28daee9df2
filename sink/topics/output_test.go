package topics

import (
	"testing"
	"time"
)

func TestOurRetentionShortensWhatTheDeadLetterTopicHolds(t *testing.T) {
	const day = 24 * time.Hour
	o := &Output{settings: map[string]settings{"letters": {"retention.ms": "-1"}}}
	o.names.DeadLetters = "letters"
	for keep, want := range map[time.Duration]bool{0: true, 11 * day: true, 9 * day: false} {
		if got := o.HoldsDeadLettersSince(time.Now().Add(-10*day), keep); got != want {
			t.Errorf("with a retention of %s, a letter of ten days ago is held: %t, want %t", keep, got, want)
		}
	}
}
