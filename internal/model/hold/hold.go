// Package hold says which legal holds bind, and what each covers.
//
// A hold is in up to three places: its row of audit.holds, its own event, and its order statement
// in the ledger. Whoever runs the database can edit the first two, and the event goes with its
// month. So a hold binds if any of them has it, and only a sealed release ends it.
package hold

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
)

// The actions of a hold's own events, without event.OwnPrefix.
const (
	Placed      = "HOLD_PLACED"
	CarriedOver = "HOLD_CARRIED_OVER"
	Released    = "HOLD_RELEASED"
)

// Hold is a legal hold. Until it is released, retention keeps each month that has a matching event.
type Hold struct {
	ID int64 `json:"id"`
	// Condition is in SQL, on audit.events. It is "true" if it is lost.
	Condition string `json:"condition"`
	// Query is the search expression that the condition was made from, if there was one.
	Query      string     `json:"query,omitempty"`
	Reason     string     `json:"reason"`
	PlacedBy   string     `json:"placedBy"`
	PlacedAt   time.Time  `json:"placedAt"`
	ReleasedAt *time.Time `json:"releasedAt,omitempty"`
	// Event is the own event that placed it. Unlike ID, it is not used again after a restore.
	Event uuid.UUID `json:"event,omitzero"`
	// From and To bound the times that it covers. Nil is no bound.
	From *time.Time `json:"from,omitempty"`
	To   *time.Time `json:"to,omitempty"`
	// StopErasure keeps redactions from what it covers.
	StopErasure bool `json:"stopErasure"`
	// Sealed is set once the ledger has its terms.
	Sealed bool `json:"sealed"`
	// Note says why it binds otherwise than its row says.
	Note string `json:"note,omitempty"`

	// Match is Condition, read.
	Match filter.Condition `json:"-"`
	// Lost is set if its row is gone, or is not as it was placed.
	Lost bool `json:"-"`
	// Uncarried is set if its event is stored and gave the ledger no terms, as in release 6819828.
	Uncarried bool `json:"-"`
}

func (h *Hold) String() string { return fmt.Sprintf("hold %d (%q)", h.ID, h.Reason) }

// Overlaps reports whether the hold's range has any time t with from <= t < to.
func (h *Hold) Overlaps(from, to time.Time) bool {
	return (h.From == nil || h.From.Before(to)) && (h.To == nil || h.To.After(from))
}

// Spans reports whether a time is in the hold's range.
func (h *Hold) Spans(t time.Time) bool { return h.Overlaps(t, t.Add(time.Nanosecond)) }

// digest stands for the condition in the ledger, which must hold no personal value. The reason
// is in it so that it cannot be edited either, and so that an id alone is not enough for a guess.
func (h *Hold) digest() string {
	sum := sha256.Sum256(fmt.Appendf(nil, "auditsink hold 1\n%d\n%s%s", len(h.Condition), h.Condition, h.Reason))
	return hex.EncodeToString(sum[:])
}

// Detail returns what the own event that places the hold, or carries it over, says of it.
func (h *Hold) Detail() map[string]string {
	detail := map[string]string{
		"legalHold": "placed", "condition": h.Condition, "reason": h.Reason,
		"digest": h.digest(), "stopErasure": strconv.FormatBool(h.StopErasure),
	}
	for key, bound := range map[string]*time.Time{"from": h.From, "to": h.To} {
		if bound != nil {
			detail[key] = bound.UTC().Format(time.RFC3339Nano)
		}
	}
	return detail
}

// List is some holds, in the order of their ids.
type List []*Hold

// Where returns those for which keep is true.
func (l List) Where(keep func(*Hold) bool) List {
	return slices.DeleteFunc(slices.Clone(l), func(h *Hold) bool { return !keep(h) })
}

// InForce returns those that are not released.
func (l List) InForce() List { return l.Where(func(h *Hold) bool { return h.ReleasedAt == nil }) }

// OnEvent returns those that cover an event as it is now.
func (l List) OnEvent(e *event.Event) List {
	return l.Where(func(h *Hold) bool { return h.Spans(e.EventTime) && h.Match.Matches(e) })
}

// Widen lets each hold also match by what its words mean in a vocabulary.
func (l List) Widen(v *filter.Vocabulary) {
	for _, h := range l {
		h.Match = h.Match.Widened(v)
	}
}
