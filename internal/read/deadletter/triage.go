package deadletter

import (
	"context"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Recorder builds the own event that records a change to count dead letters. The
// event is queued in the change's transaction. It is not built if nothing matches.
type Recorder func(action string, count int) *schemas.AuditEventV1

// Retry queues the selected letters for a running instance to validate again, and
// returns their record ids. A discarded letter is retried only if it is named.
func Retry(ctx context.Context, store *postgres.Store, s Selection, record Recorder) ([]uuid.UUID, error) {
	// Letters that are already retrying are included, so that a second run can
	// report on a first that was killed. Each is still stored only once.
	from := OpenStates
	if !s.empty() {
		from = slices.Concat(from, []string{event.StateDiscarded})
	}
	return move(ctx, store.RetryDeadLetters, s, from, "DEAD_LETTERS_RETRIED", record)
}

// Discard marks the selected waiting letters as discarded, and returns their
// record ids. Their bytes are kept.
func Discard(ctx context.Context, store *postgres.Store, s Selection, record Recorder) ([]uuid.UUID, error) {
	return move(ctx, store.DiscardDeadLetters, s, []string{event.StateWaiting}, "DEAD_LETTERS_DISCARDED", record)
}

type moveFunc func(context.Context, postgres.LetterFilter, func(n int) *schemas.AuditEventV1) ([]uuid.UUID, error)

func move(ctx context.Context, change moveFunc, s Selection, from []string, action string, record Recorder) ([]uuid.UUID, error) {
	matching, err := s.filter(from)
	if err != nil {
		return nil, err
	}
	return change(ctx, matching, func(n int) *schemas.AuditEventV1 { return record(action, n) })
}

const pollInterval = 250 * time.Millisecond

// AwaitRetries waits until none of the letters is retrying, or until no result has
// arrived for idleTimeout. It returns how many of them are then in each state.
func AwaitRetries(ctx context.Context, store *postgres.Store, letters []uuid.UUID, idleTimeout time.Duration) (map[string]int64, error) {
	pending, lastProgress := int64(len(letters)), time.Now()
	for {
		counts, err := store.CountDeadLetters(ctx, postgres.LetterFilter{RecordIDs: letters})
		states := map[string]int64{}
		for _, count := range counts {
			states[count.State] += count.Count
		}
		if states[event.StateRetrying] != pending {
			pending, lastProgress = states[event.StateRetrying], time.Now()
		}
		if err != nil || pending == 0 || time.Since(lastProgress) > idleTimeout {
			return states, err
		}
		time.Sleep(pollInterval)
	}
}
