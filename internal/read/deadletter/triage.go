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

// Triage is a reader's Retry or Discard.
type Triage func(context.Context, Selection, Recorder) ([]uuid.UUID, error)

// Retry queues the selected letters for a running instance to validate again, and
// returns their record ids. A discarded letter is retried only if it is named. A group is
// retried as it is now, with the letters that have joined it since it was listed.
func (r Reader) Retry(ctx context.Context, s Selection, record Recorder) ([]uuid.UUID, error) {
	// Letters that are already retrying are included, so that a second run can
	// report on a first that was killed. Each is still stored only once.
	from := OpenStates
	if !s.empty() {
		from = slices.Concat(from, []string{event.StateDiscarded})
	}
	matching, err := r.selected(ctx, s, from, false)
	if err != nil {
		return nil, err
	}
	return r.Store.RetryDeadLetters(ctx, matching, func(n int) *schemas.AuditEventV1 { return record("DEAD_LETTERS_RETRIED", n) })
}

// Discard marks the selected waiting letters as discarded, and returns their
// record ids. Their bytes are kept. Of a group it leaves the letters that were refused after
// the newest that was listed, since nobody has seen those.
func (r Reader) Discard(ctx context.Context, s Selection, record Recorder) ([]uuid.UUID, error) {
	matching, err := r.selected(ctx, s, []string{event.StateWaiting}, true)
	if err != nil {
		return nil, err
	}
	return r.Store.DiscardDeadLetters(ctx, matching, func(n int) *schemas.AuditEventV1 { return record("DEAD_LETTERS_DISCARDED", n) })
}

// selected returns the filter of a change. Where that takes decoding, the filter names each
// letter, so that the change's transaction never waits for the registry.
func (r Reader) selected(ctx context.Context, s Selection, states []string, onlyListed bool) (postgres.LetterFilter, error) {
	matching, err := s.filter(states)
	if err != nil || !r.decodes(s.Criteria) {
		return matching, err
	}
	scan, err := r.newScan(ctx, s.Criteria)
	if err != nil {
		return matching, err
	}
	found := map[int][]uuid.UUID{}
	err = scan.each(ctx, matching, func(letter *event.DeadLetter, _ description) {
		if !onlyListed || scan.group == nil || !letter.RefusedAt.After(scan.group.LastRefusedAt) {
			found[letter.Retries] = append(found[letter.Retries], letter.RecordID)
		}
	})
	return postgres.LetterFilter{States: states, Unretried: found}, err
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
