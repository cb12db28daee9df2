package notify

import (
	"errors"
	"math/rand/v2"
	"time"
)

// After a failure both the alert and its receiver wait. The alert's wait lets later alerts past one that is
// always refused. The receiver's keeps a long queue from being tried in full against a server that is down.
const (
	maxAlertWait    = 5 * time.Minute
	maxReceiverWait = 30 * time.Second
	// maxRefusalWait is the receiver's wait after an answer that may be about that alert alone.
	maxRefusalWait = time.Second
)

// backoff returns the waits after a try that failed. attempts counts the alert's earlier tries, and
// failures the receiver's in a row before this one.
func backoff(failure error, attempts, failures int) (alert, receiver time.Duration) {
	alert, receiver = doubled(attempts, maxAlertWait), doubled(failures, maxReceiverWait)
	if _, withheld := errors.AsType[withheldError](failure); withheld {
		return alert, 0
	}
	if answer, ok := errors.AsType[*statusError](failure); ok {
		if !answer.overloaded() {
			receiver = min(receiver, maxRefusalWait)
		}
		receiver = max(receiver, min(answer.retryAfter, maxAlertWait))
	}
	// The alert is not due again before the receiver is, so the others that are due go first.
	return max(alert, receiver), receiver
}

// doubled returns a second that is doubled n times, up to a limit, less up to a quarter at random.
func doubled(n int, limit time.Duration) time.Duration {
	wait := min(time.Second<<min(max(n, 0), 16), limit)
	return wait - rand.N(wait/4)
}
