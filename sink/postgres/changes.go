package postgres

import (
	"context"
	"sync"
	"time"
)

// broadcast wakes all who wait for it. Its zero value is ready for use.
type broadcast struct {
	mu      sync.Mutex
	waiting chan struct{}
}

// next returns a channel that the next announce closes.
func (b *broadcast) next() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.waiting == nil {
		b.waiting = make(chan struct{})
	}
	return b.waiting
}

func (b *broadcast) announce() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.waiting != nil {
		close(b.waiting)
		b.waiting = nil
	}
}

// WhenChanged returns a step for a background job. Unless work had more to do the last time, the step
// first waits until this process has stored something, or for half a minute for the sake of other
// processes. So an idle instance asks Postgres next to nothing.
func (s *Store) WhenChanged(work func(context.Context) (more bool, err error)) func(context.Context) error {
	const whenIdle, afterFailure = 30 * time.Second, time.Second
	var changed <-chan struct{}
	var restUntil time.Time
	return func(ctx context.Context) error {
		select {
		case <-changed:
		case <-time.After(time.Until(restUntil)):
		case <-ctx.Done():
			return ctx.Err()
		}
		changed = s.changes.next() // before the work, so that a change during it is not missed
		more, err := work(ctx)
		switch restUntil = time.Now(); {
		case err != nil:
			changed, restUntil = nil, restUntil.Add(afterFailure)
		case !more:
			restUntil = restUntil.Add(whenIdle)
		}
		return err
	}
}
