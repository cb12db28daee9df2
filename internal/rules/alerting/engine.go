package alerting

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"hash"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
)

// Batch is the events that one transaction stored.
type Batch struct {
	StoredAt time.Time
	// Newest is each partition's latest event time, among all of the batch's events but auditsink's own.
	Newest map[Partition]time.Time
	// Events are in stored order. Those that Set.AddTo rules out may be left out.
	Events []*event.Event
}

// Engine evaluates rules. Its methods change Progress even if they fail, or if what they wrote is rolled
// back: the caller must then read Progress again.
type Engine struct {
	Rules    *Set
	Lateness time.Duration
	// Secret keys the hashes in the states. It must stay the same for as long as they do.
	Secret   []byte
	Progress *Progress
	Store    Store
	// Only, if set, confines the engine to the keys that it accepts, by their first byte.
	Only func(byte) bool

	// Late counts the events that a rule would have looked at if they had come in time.
	Late int
	// Overdue is how much longer Lateness would have had to be for none of them to be late.
	Overdue time.Duration
}

// The roles that an event can have in a sequence.
const (
	roleFirst = 1 << iota
	roleThen
)

// hit is an event that a rule has to deal with.
type hit struct {
	rule *Rule
	key  Key
	entry
	storedAt time.Time
}

// Step takes the next batches, and returns the alerts that they set off. FiredAt is left to the caller.
func (e *Engine) Step(ctx context.Context, batches []Batch) (alerts []*alert.Alert, err error) {
	if err := e.prepare(ctx); err != nil {
		return nil, err
	}
	var hits []hit
	mac := hmac.New(sha256.New, e.Secret)
	for i := range batches {
		b := &batches[i]
		e.Progress.before(b.StoredAt, e.Lateness)
		for _, ev := range b.Events {
			hits = e.appendHits(hits, mac, ev, b.StoredAt)
		}
		e.Progress.after(b)
	}
	known, err := e.read(ctx, hits)
	if err != nil {
		return nil, err
	}
	counts := map[int64]int{}
	for _, h := range hits {
		var events []entry
		switch h.rule.Kind {
		case Match:
			events = []entry{h.entry}
		case Count, Distinct:
			events = known.count(h, counts)
		case Sequence:
			events = known.follow(h)
		case Silence:
			known.hear(h)
		}
		if events != nil {
			alerts = append(alerts, h.rule.alert(events))
		}
	}
	return alerts, e.write(ctx, known.changed())
}

func (e *Engine) appendHits(hits []hit, mac hash.Hash, ev *event.Event, storedAt time.Time) []hit {
	// An alert that could set off another might do so for ever.
	if ev.Action == alert.FiredAction {
		return hits
	}
	late := false
	for _, r := range e.Rules.Rules {
		h := hit{rule: r, entry: entry{at: ev.EventTime.UnixMicro(), id: ev.ID}, storedAt: storedAt}
		if r.When.Matches(ev) {
			h.value |= roleFirst
		}
		if r.Then != nil && r.Then.Matches(ev) {
			h.value |= roleThen
		}
		if h.value == 0 {
			continue
		}
		if by := e.Progress.overdue(r, Partition{ev.KafkaTopic, ev.KafkaPartition}, ev.EventTime, e.Lateness); by > 0 {
			late, e.Overdue = true, max(e.Overdue, by)
			continue
		}
		// A silence that would have been reported before the rule started is history.
		if r.Kind == Silence && ev.EventTime.Add(r.Within).Before(e.Progress.Rules[r.logic].At) {
			continue
		}
		var has bool
		if h.key, has = e.keyOf(mac, r, ev); has && r.Kind == Distinct {
			if has = writeValues(mac, r.Distinct, ev); has {
				h.value = readInt(mac.Sum(nil))
			}
		}
		if has {
			hits = append(hits, h)
		}
	}
	if late {
		e.Late++
	}
	return hits
}

// keyOf returns an event's key, if it has one that is this engine's to look at. It leaves the key's
// values in mac. A rule that is started anew has other keys, and so none of its earlier state.
func (e *Engine) keyOf(mac hash.Hash, r *Rule, ev *event.Event) (key Key, has bool) {
	mac.Reset()
	mac.Write(appendInt([]byte(r.logic), e.Progress.Rules[r.logic].At.UnixMicro()))
	if !writeValues(mac, r.By, ev) {
		return key, false
	}
	if copy(key[:hashBytes], mac.Sum(nil)); r.Kind == Silence {
		key = key.with(e.tag(r))
	}
	return key, e.Only == nil || e.Only(key[0])
}

func writeValues(to io.Writer, fields []Field, ev *event.Event) (complete bool) {
	for _, f := range fields {
		value := f.Of(ev)
		if value == "" {
			return false
		}
		_, _ = to.Write(append(appendInt(nil, int64(len(value))), value...)) // it is in memory
	}
	return true
}

// read fetches every state that the hits can look at.
func (e *Engine) read(ctx context.Context, hits []hit) (records, error) {
	keys := map[Key]bool{}
	for _, h := range hits {
		switch h.rule.Kind {
		case Silence:
			keys[h.key] = true
		case Count, Distinct:
			// A window that has the event can end in the next slice, and be near a mark in the one after.
			keys[h.slice(2)] = true
			fallthrough
		case Sequence:
			keys[h.slice(-1)], keys[h.slice(0)], keys[h.slice(1)] = true, true, true
		}
	}
	known := records{}
	if len(keys) == 0 {
		return known, nil
	}
	found, err := e.Store.Get(ctx, slices.Collect(maps.Keys(keys)))
	if err != nil {
		return nil, err
	}
	for key, data := range found {
		if known[key], err = decode(data); err != nil {
			return nil, err
		}
	}
	return known, nil
}

func (e *Engine) write(ctx context.Context, states []State) error {
	if len(states) == 0 {
		return nil
	}
	return e.Store.Put(ctx, states)
}

// alert returns the alert about events, which are in the order in which it is to name them.
func (r *Rule) alert(events []entry) *alert.Alert {
	first, last := events[0], events[len(events)-1]
	a := &alert.Alert{
		ID: alert.NewID(r.Name, first.id.String()), Rule: r.Name, Kind: r.Kind, Severity: r.Severity, Title: r.Title, RuleDigest: r.Digest,
		By: namesOf(r.By), First: timeOf(first.at), Last: timeOf(last.at), Count: len(events),
	}
	switch {
	case r.Kind == Sequence:
		// One event can end a sequence and begin another. In other kinds no two alerts share an event.
		a.ID = alert.NewID(r.Name, first.id.String(), last.id.String())
	case r.Kind == Silence && first.id == uuid.Nil:
		a.ID, a.Count, a.Events = alert.NewID(r.Name, r.logic, a.First.Format(time.RFC3339Nano)), 0, []uuid.UUID{}
		return a
	}
	for _, e := range events[:min(len(events), alert.MaxEvents)-1] {
		a.Events = append(a.Events, e.id)
	}
	a.Events = append(a.Events, last.id)
	return a
}
