// Package alertmodel is a naive model of alert rules, against which tests check the engine. It follows
// the words of docs/alerts.md: it keeps every event, in the clear, and looks through all of a key's
// events for each new one. It shares only the rules' conditions and fields with the engine.
package alertmodel

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/rules/alerting"
)

// Model is given what the engine is given, in the same order.
type Model struct {
	rules    *alerting.Set
	lateness time.Duration
	start    time.Time

	// hours are the batches, without their events, grouped by the hour of storing to which they belong.
	hours [][]alerting.Batch
	floor time.Time
	// newest is each partition's latest event time that was not ahead of its storing.
	newest map[alerting.Partition]time.Time
	keys   map[key]*history

	// Expected are the alerts so far.
	Expected []Expected
	// Late counts the events that some rule matched and did not see.
	Late int
}

type key struct {
	rule   *alerting.Rule
	values string
}

type history struct {
	events []seen
	// met are the times at which the rule was met, or a silence was reported.
	met []time.Time
}

type seen struct {
	id                    uuid.UUID
	at                    time.Time
	value                 string
	first, then, reported bool
}

// Expected is an alert that must fire. The engine may choose which events it names, if more would serve.
type Expected struct {
	Rule *alerting.Rule
	// Cause is the event that sets it off, or the last before a silence. It is zero if there was none.
	Cause uuid.UUID
	cause seen
	// others are the events that it may name too.
	others []seen
}

// New returns the model of rules that were put in force at start.
func New(rules *alerting.Set, lateness time.Duration, start time.Time) *Model {
	m := &Model{rules: rules, lateness: lateness, start: start, keys: map[key]*history{}, newest: map[alerting.Partition]time.Time{}}
	for _, r := range rules.Rules {
		if r.Kind == alerting.Silence && len(r.By) == 0 {
			m.keys[key{rule: r}] = &history{events: []seen{{at: start}}}
		}
	}
	return m
}

// Store takes the next batch. It needs all of the batch's events, and does not read Newest.
func (m *Model) Store(b alerting.Batch) {
	if len(m.hours) == 0 || b.StoredAt.Sub(m.hours[len(m.hours)-1][0].StoredAt) >= time.Hour {
		m.endHour()
	}
	reached := map[alerting.Partition]time.Time{}
	for _, e := range b.Events {
		partition := alerting.Partition{Topic: e.KafkaTopic, Number: e.KafkaPartition}
		oldest := latest(m.floor, m.start.Add(-m.lateness), m.newest[partition].Add(-m.lateness))
		matched := false
		for _, r := range m.rules.Rules {
			s := seen{id: e.ID, at: e.EventTime, first: r.When.Matches(e), then: r.Then != nil && r.Then.Matches(e)}
			if e.Action != alert.FiredAction && (s.first || s.then) {
				if matched = true; !s.at.Before(oldest) {
					m.see(r, e, s, b.StoredAt)
				}
			}
		}
		if matched && e.EventTime.Before(oldest) {
			m.Late++
		}
		if e.Origin != "auditsink" {
			reached[partition] = latest(reached[partition], earliest(e.EventTime, b.StoredAt))
		}
	}
	for partition, at := range reached {
		m.newest[partition] = latest(m.newest[partition], at)
	}
	m.hours[len(m.hours)-1] = append(m.hours[len(m.hours)-1], alerting.Batch{StoredAt: b.StoredAt, Newest: reached})
}

// endHour takes idle partitions to where the others were when the hour began, but past none that has
// been active in it.
func (m *Model) endHour() {
	if last := len(m.hours) - 1; last >= 0 {
		var reached time.Time
		for _, b := range slices.Concat(m.hours[:last]...) {
			for _, at := range b.Newest {
				reached = latest(reached, at)
			}
		}
		for _, b := range m.hours[last] {
			for partition := range b.Newest {
				reached = earliest(reached, m.newest[partition])
			}
		}
		m.floor = latest(m.floor, reached.Add(-m.lateness))
	}
	m.hours = append(m.hours, nil)
}

func latest(times ...time.Time) time.Time   { return slices.MaxFunc(times, time.Time.Compare) }
func earliest(times ...time.Time) time.Time { return slices.MinFunc(times, time.Time.Compare) }

func valuesOf(fields []alerting.Field, e *event.Event) (text string, complete bool) {
	for _, f := range fields {
		if f.Of(e) == "" {
			return "", false
		}
		text += fmt.Sprintf("%q", f.Of(e))
	}
	return text, true
}

func (m *Model) see(r *alerting.Rule, e *event.Event, s seen, storedAt time.Time) {
	values, hasKey := valuesOf(r.By, e)
	value, hasValue := valuesOf(r.Distinct, e)
	if !hasKey || !hasValue {
		return
	}
	if s.value = value; r.Kind != alerting.Distinct {
		s.value = e.ID.String()
	}
	if m.keys[key{r, values}] == nil {
		m.keys[key{r, values}] = new(history)
	}
	h := m.keys[key{r, values}]
	met := func(at time.Time, others []seen) {
		if !slices.ContainsFunc(h.met, func(before time.Time) bool { return before.Sub(at).Abs() <= r.Within }) {
			m.Expected = append(m.Expected, Expected{r, s.id, s, others})
		}
		h.met = append(h.met, at)
	}
	switch r.Kind {
	case alerting.Match:
		m.Expected = append(m.Expected, Expected{r, s.id, s, nil})
	case alerting.Silence:
		s.at = earliest(s.at, storedAt)
		if end := s.at.Add(r.Within); !end.Before(m.start) && !slices.ContainsFunc(h.met, end.Before) {
			h.events = append(h.events, s)
		}
	case alerting.Sequence:
		if others := h.where(func(other seen) bool { return follows(r, other, s) || follows(r, s, other) }); len(others) > 0 {
			met(s.at, others)
		}
		h.events = append(h.events, s)
	default:
		h.events = append(h.events, s)
		ends := h.between(s.at, s.at.Add(r.Within))
		slices.SortFunc(ends, func(a, b seen) int { return a.at.Compare(b.at) })
		for _, end := range ends {
			if window := h.between(end.at.Add(-r.Within), end.at); different(window) >= r.Count {
				met(end.at, window)
				break
			}
		}
	}
}

func follows(r *alerting.Rule, a, b seen) bool {
	return a.first && b.then && !b.at.Before(a.at) && b.at.Sub(a.at) <= r.Within
}

func different(events []seen) int {
	values := map[string]bool{}
	for _, s := range events {
		values[s.value] = true
	}
	return len(values)
}

func (h *history) where(test func(seen) bool) (found []seen) {
	for _, s := range h.events {
		if test(s) {
			found = append(found, s)
		}
	}
	return found
}

func (h *history) between(from, to time.Time) []seen {
	return h.where(func(s seen) bool { return !s.at.Before(from) && !s.at.After(to) })
}

// Tick reports the silences that have lasted long enough by now.
func (m *Model) Tick(now time.Time) {
	for k, h := range m.keys {
		for i, s := range h.events {
			end := s.at.Add(k.rule.Within)
			if k.rule.Kind == alerting.Silence && !s.reported && end.Before(now) &&
				!slices.ContainsFunc(h.between(s.at, end), func(next seen) bool { return next.at.After(s.at) || next.id.String() > s.id.String() }) {
				h.events[i].reported, h.met = true, append(h.met, now)
				m.Expected = append(m.Expected, Expected{k.rule, s.id, s, nil})
			}
		}
	}
}

// Check returns an error unless the alerts are the expected ones, in any order. It ignores their ids.
func (m *Model) Check(alerts []*alert.Alert) error {
	var problems []error
	left := slices.Clone(m.Expected)
	for _, a := range alerts {
		if i := slices.IndexFunc(left, func(x Expected) bool { return x.is(a) }); i >= 0 {
			left = slices.Delete(left, i, i+1)
		} else {
			problems = append(problems, fmt.Errorf("%s fired on %v at %v, and should not have", a.Rule, a.Events, a.Last))
		}
	}
	for _, x := range left {
		problems = append(problems, fmt.Errorf("%s did not fire on %v at %v", x.Rule.Name, x.Cause, x.cause.at))
	}
	return errors.Join(problems[:min(len(problems), 10)]...)
}

func (x Expected) is(a *alert.Alert) bool {
	if a.Rule != x.Rule.Name || x.Cause == uuid.Nil {
		return a.Rule == x.Rule.Name && len(a.Events) == 0
	}
	allowed := append([]seen{x.cause}, x.others...)
	var named []seen
	for _, id := range a.Events {
		i := slices.IndexFunc(allowed, func(s seen) bool { return s.id == id })
		if i < 0 {
			return false
		}
		named = append(named, allowed[i])
	}
	count := max(x.Rule.Count, 1)
	if x.Rule.Kind == alerting.Sequence {
		if count = 2; len(named) != 2 || !follows(x.Rule, named[0], named[1]) {
			return false
		}
	}
	return a.Count == count && len(named) == min(count, alert.MaxEvents) && different(named) == len(named) &&
		(count > alert.MaxEvents || slices.Contains(a.Events, x.Cause)) && a.First.Equal(named[0].at) && a.Last.Equal(named[len(named)-1].at)
}
