package alerting

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"time"
)

// Memory is a Store for a run that need not outlive its process. The zero value is empty.
type Memory struct {
	states map[Key]State
	bytes  int
}

// stateOverhead is about what a state takes in the map, apart from its data.
const stateOverhead = 200

// Bytes is about how much memory the states take.
func (m *Memory) Bytes() int { return m.bytes + stateOverhead*len(m.states) }

// Get is that of Store.
func (m *Memory) Get(_ context.Context, keys []Key) (map[Key][]byte, error) {
	found := map[Key][]byte{}
	for _, key := range keys {
		if s, ok := m.states[key]; ok {
			found[key] = s.Data
		}
	}
	return found, nil
}

// Put is that of Store.
func (m *Memory) Put(_ context.Context, states []State) error {
	if m.states == nil {
		m.states = map[Key]State{}
	}
	for _, s := range states {
		m.bytes += len(s.Data) - len(m.states[s.Key].Data)
		if m.states[s.Key] = s; s.Data == nil {
			delete(m.states, s.Key)
		}
	}
	return nil
}

// Due is that of Store.
func (m *Memory) Due(_ context.Context, before time.Time, limit int) (due []State, _ error) {
	for _, s := range m.states {
		if !s.Due.IsZero() && s.Due.Before(before) {
			due = append(due, s)
		}
	}
	slices.SortFunc(due, func(a, b State) int { return cmp.Or(a.Due.Compare(b.Due), bytes.Compare(a.Key[:], b.Key[:])) })
	return due[:min(limit, len(due))], nil
}

// Expire deletes the states that expire before a floor.
func (m *Memory) Expire(floor time.Time) {
	for key, s := range m.states {
		if !s.Expires.IsZero() && s.Expires.Before(floor) {
			m.bytes -= len(s.Data)
			delete(m.states, key)
		}
	}
}
