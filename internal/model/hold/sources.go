package hold

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// Sources are all that is known of the holds.
type Sources struct {
	// Rows are those of audit.holds. Uncarried is set on each whose event was ever stored.
	Rows List
	// Events are the own events that placed a hold, carried one over or released one.
	Events []*event.Event
	// Sealed and Queued are statements in their order. Only orders about holds, and drops, matter.
	Sealed, Queued []ledger.Statement
	// Keyless is set if nothing was ever sealed. The rows then have the last word.
	Keyless   bool
	Operators ledger.Operators
}

// traces are what the sources have of one hold.
type traces struct {
	row *Hold
	// events are the hold as each of its own events has it.
	events []*Hold
	// stated is the hold as the ledger has it, with digest in place of a condition and a reason.
	stated *Hold
	digest string
	// carried is set if that is not from the event that placed it.
	carried bool
	// releases are the sealed ones, and releaseEvent is the time of an own event that records one.
	releases     []*ledger.Order
	releaseEvent *time.Time
}

// Holds returns every hold that there has been.
func (s *Sources) Holds() (holds List) {
	byEvent := map[uuid.UUID]*traces{}
	of := func(id uuid.UUID) *traces {
		byEvent[id] = cmp.Or(byEvent[id], new(traces))
		return byEvent[id]
	}
	for i, statement := range slices.Concat(s.Sealed, s.Queued) {
		if statement.Order == nil {
			continue
		}
		summary, err := statement.Order.Open()
		if err != nil || summary.Ledger != statement.Ledger {
			continue
		}
		switch sealed, placing := i < len(s.Sealed), parseID(summary.Terms["placingEvent"]); summary.Action {
		case event.OwnPrefix + Placed:
			of(summary.Event).state(summary.Event, summary, sealed)
		case event.OwnPrefix + CarriedOver:
			of(cmp.Or(placing, summary.Event)).state(cmp.Or(placing, summary.Event), summary, sealed)
		case event.OwnPrefix + Released:
			if sealed {
				of(placing).releases = append(of(placing).releases, statement.Order)
			}
		}
	}
	for _, e := range s.Events {
		placing, _ := e.Detail.Get("placingEvent")
		if id := cmp.Or(parseID(placing), e.ID); e.Action == event.OwnPrefix+Released {
			of(id).releaseEvent = &e.EventTime
		} else {
			of(id).events = append(of(id).events, fromEvent(id, e))
		}
	}
	for _, row := range s.Rows {
		if row.Event != uuid.Nil && of(row.Event).row == nil {
			of(row.Event).row = row
		} else {
			// No version writes such a row. It is a hold of the table alone.
			row.Event, row.Uncarried = uuid.Nil, false
			holds = append(holds, row.read())
		}
	}
	for _, t := range byEvent {
		if h := t.terms(); h != nil {
			s.settleRelease(h, t)
			holds = append(holds, h.read())
		}
	}
	slices.SortFunc(holds, func(a, b *Hold) int { return cmp.Or(cmp.Compare(a.ID, b.ID), a.PlacedAt.Compare(b.PlacedAt)) })
	return holds
}

func parseID(text string) uuid.UUID {
	id, err := uuid.Parse(text)
	if err != nil {
		return uuid.Nil
	}
	return id
}

// parseBound reads what is no time as no bound, which can only hold more.
func parseBound(text string) *time.Time {
	t, err := time.Parse(time.RFC3339Nano, text)
	if err != nil {
		return nil
	}
	return &t
}

// state takes in a statement of the hold. The first with terms counts, so that none can narrow it.
func (t *traces) state(placing uuid.UUID, s *ledger.Summary, sealed bool) {
	if t.digest != "" {
		return
	}
	id, _ := strconv.ParseInt(s.TargetID, 10, 64) // `hold dismiss` needs no id
	t.digest, t.carried = s.Terms["digest"], s.Event != placing
	t.stated = &Hold{
		ID: id, Event: placing, PlacedBy: s.SourceID, PlacedAt: s.Time, Sealed: sealed && t.digest != "",
		From: parseBound(s.Terms["from"]), To: parseBound(s.Terms["to"]), StopErasure: s.Terms["stopErasure"] == "true",
	}
}

func fromEvent(placing uuid.UUID, e *event.Event) *Hold {
	h := &Hold{Event: placing, PlacedBy: e.Source.ID, PlacedAt: e.EventTime}
	h.ID, _ = strconv.ParseInt(e.Target.ID, 10, 64)
	h.Condition, _ = e.Detail.Get("condition")
	h.Reason, _ = e.Detail.Get("reason")
	stop, _ := e.Detail.Get("stopErasure")
	condition, _ := filter.ParseCondition(h.Condition) // one that cannot be read has no bounds
	during := condition.Range()
	h.From, h.To, h.StopErasure = during.From.Bound(), during.To.Bound(), stop == "true"
	return h
}

// terms returns the hold by the best of its traces: the ledger, then its event, then its row.
func (t *traces) terms() *Hold {
	var h Hold
	var fallback string
	// A redaction of the event can have removed its condition.
	readable := slices.IndexFunc(t.events, func(e *Hold) bool { return e.Condition != "" })
	switch {
	case t.digest != "":
		h, fallback = *t.stated, "its own event is gone or was changed, so it keeps its whole time range"
		h.Condition = "true"
		for _, other := range append(t.events, t.row) {
			if other != nil && other.digest() == t.digest {
				h.Condition, h.Reason, fallback = other.Condition, other.Reason, ""
			}
		}
	case readable >= 0:
		h = *t.events[readable]
		h.Uncarried = true
	case t.row != nil:
		h = *t.row
	case t.stated != nil || len(t.events) > 0:
		h, fallback = *cmp.Or(append(t.events, t.stated)...), "its own event is gone or was changed, so it keeps everything"
		h.Condition = "true"
	default:
		return nil
	}
	switch row := t.row; {
	case row == nil:
		h.Lost, h.Note = true, "its row is gone"
	case fallback != "" || row.ID != h.ID || row.digest() != h.digest() || row.StopErasure != h.StopErasure || !sameBound(row.From, h.From) || !sameBound(row.To, h.To):
		h.Lost, h.Note = true, "its row was changed"
	case t.stated == nil || t.carried:
		// The statement that carried it over names whoever did that.
		h.PlacedBy, h.PlacedAt = row.PlacedBy, row.PlacedAt
	}
	if fallback != "" {
		h.Note += ", and " + fallback
	}
	return &h
}

func sameBound(a, b *time.Time) bool {
	return a == b || a != nil && b != nil && a.Sub(*b).Abs() < 2*time.Microsecond
}

// settleRelease sets ReleasedAt if the hold is released, and otherwise notes what claims that it is.
func (s *Sources) settleRelease(h *Hold, t *traces) {
	var claimed *time.Time
	if t.row != nil {
		claimed = t.row.ReleasedAt
	}
	h.ReleasedAt = nil
	var objection string
	for _, order := range t.releases {
		summary, _ := order.Open() // it was opened before
		if _, err := s.Operators.Check(summary, order.Summary, order.Signatures); err != nil {
			objection = "its release does not count, as " + err.Error()
		} else if id, _ := strconv.ParseInt(summary.TargetID, 10, 64); id != h.ID {
			objection = "its release does not count, as it names another hold"
		} else {
			h.ReleasedAt = cmp.Or(claimed, &summary.Time)
			return
		}
	}
	switch {
	case s.Keyless && t.row != nil:
		h.ReleasedAt = claimed
	case (s.Keyless || t.stated == nil) && t.row == nil:
		h.ReleasedAt = t.releaseEvent
	// Release 6819828 left only an event of a release, and retention may have dropped that.
	case t.stated == nil && claimed != nil && (t.releaseEvent != nil || s.dropped(*claimed) && (len(t.events) == 0 || !claimed.Before(t.events[0].PlacedAt))):
		h.ReleasedAt = claimed
	case objection != "":
		h.note(objection)
	case claimed != nil:
		h.note("its row says that it was released, and the ledger has no such release")
	}
}

func (s *Sources) dropped(t time.Time) bool {
	return slices.ContainsFunc(s.Sealed, func(statement ledger.Statement) bool {
		return statement.Drop != nil && statement.Drop.Covers(0, t)
	})
}

func (h *Hold) note(text string) {
	if h.Note != "" {
		h.Note += "; "
	}
	h.Note += text
}

// read sets Match, and returns the hold.
func (h *Hold) read() *Hold {
	var err error
	if h.Match, err = filter.ParseCondition(h.Condition); err != nil {
		h.note("its condition is none that a filter makes, so it keeps its whole time range")
	}
	h.Query = h.Match.Query
	return h
}
