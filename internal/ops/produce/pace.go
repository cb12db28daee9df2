package produce

import (
	"context"
	"time"
)

// maxCatchUp is how far Pace may fall behind and still catch up. That covers timers
// that fire late, but avoids a burst after a long stall.
const maxCatchUp = 50 * time.Millisecond

// Pace yields about perSecond commands a second, or with 0 as many as it can.
// It ends with an error when ctx does.
func Pace(ctx context.Context, commands Commands, perSecond float64) Commands {
	var interval time.Duration
	if perSecond > 0 {
		interval = time.Duration(float64(time.Second) / perSecond)
	}
	return func(yield func(*command, error) bool) {
		due := time.Now()
		for cmd, err := range commands {
			if wait := time.Until(due); wait > 0 && err == nil {
				select {
				case <-time.After(wait):
				case <-ctx.Done():
				}
			} else if wait < -maxCatchUp {
				due = time.Now()
			}
			if err == nil {
				err = ctx.Err()
			}
			if !yield(cmd, err) || err != nil {
				return
			}
			due = due.Add(interval)
		}
	}
}
