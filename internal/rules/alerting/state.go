package alerting

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"
)

// Key names a State. It is a keyed hash of a rule and of the values of its key, and then a number: that
// of a slice of time, or for a silence one that tells the rule.
type Key [24]byte

const hashBytes = 16

func (k Key) with(number int64) Key {
	binary.BigEndian.PutUint64(k[hashBytes:], uint64(number)) //nolint:gosec // only the bits matter
	return k
}

func (k Key) number() int64 { return int64(binary.BigEndian.Uint64(k[hashBytes:])) } //nolint:gosec // as above

// State is what a rule remembers of one key. It has events' ids and times and keyed hashes, and no value.
type State struct {
	Key Key
	// Data is nil if the state is to be deleted.
	Data []byte
	// Expires, unless it is zero, lets the state be deleted once Progress.Floor is later.
	Expires time.Time
	// Due, unless it is zero, is when a silence will have lasted long enough.
	Due time.Time
}

// Store keeps states. What Put writes must commit together with the engine's Progress and its alerts.
type Store interface {
	// Get returns the data of those of the keys that have a state.
	Get(ctx context.Context, keys []Key) (map[Key][]byte, error)
	// Put writes or deletes states, whose keys are distinct.
	Put(ctx context.Context, states []State) error
	// Due returns up to limit states that are due before a time, the earliest first.
	Due(ctx context.Context, before time.Time, limit int) ([]State, error)
}

// entry is an event that a rule remembers. Times are in microseconds since 1970.
type entry struct {
	at int64
	id uuid.UUID
	// value is the hash of a distinct value, the role in a sequence, or the time at which a run began.
	value int64
}

func (a entry) compare(b entry) int {
	if a.at != b.at {
		return cmp.Compare(a.at, b.at)
	}
	return bytes.Compare(a.id[:], b.id[:])
}

// record is a State's data.
type record struct {
	// entries are in order of time.
	entries []entry
	// marks are none, or else the earliest and the latest time at which the rule was met.
	marks []int64
	// rule is set once the record has changed.
	rule *Rule
}

func (r *record) insert(e entry) {
	i, _ := slices.BinarySearchFunc(r.entries, e, entry.compare)
	r.entries = slices.Insert(r.entries, i, e)
}

func (r *record) mark(at int64) {
	if r.marks == nil {
		r.marks = []int64{at, at}
	}
	r.marks[0], r.marks[1] = min(r.marks[0], at), max(r.marks[1], at)
}

const (
	stateVersion = 1
	entryBytes   = 32
)

func appendInt(data []byte, n int64) []byte { return binary.BigEndian.AppendUint64(data, uint64(n)) } //nolint:gosec // only the bits matter

func readInt(data []byte) int64 { return int64(binary.BigEndian.Uint64(data)) } //nolint:gosec // as above

// encode gives the version, the number of marks, the marks, and the entries.
func (r *record) encode() []byte {
	data := append(make([]byte, 0, 2+8*len(r.marks)+entryBytes*len(r.entries)), stateVersion, byte(len(r.marks))) //nolint:gosec // it is 0 or 2
	for _, at := range r.marks {
		data = appendInt(data, at)
	}
	for _, e := range r.entries {
		data = append(appendInt(appendInt(data, e.at), e.value), e.id[:]...)
	}
	return data
}

// decode refuses the state of a newer version. It takes one that is damaged for empty, since otherwise
// one bad row would stop every rule for good.
func decode(data []byte) (*record, error) {
	r := new(record)
	if len(data) > 0 && data[0] > stateVersion {
		return nil, fmt.Errorf("an alert rule's state has version %d, and this auditsink reads version %d: upgrade it", data[0], stateVersion)
	}
	if len(data) < 2 || data[1] != 0 && data[1] != 2 || len(data)%entryBytes != 2+8*int(data[1]) {
		return r, nil
	}
	if data[1] == 2 {
		r.marks = []int64{readInt(data[2:]), readInt(data[10:])}
	}
	r.entries = make([]entry, 0, len(data)/entryBytes+1)
	for e := range slices.Chunk(data[2+8*len(r.marks):], entryBytes) {
		r.entries = append(r.entries, entry{at: readInt(e), value: readInt(e[8:]), id: uuid.UUID(e[16:])})
	}
	return r, nil
}

// records are those that one call of the engine has read or made.
type records map[Key]*record

// change returns a record that the rule is about to change.
func (rs records) change(r *Rule, key Key) *record {
	if rs[key] == nil {
		rs[key] = new(record)
	}
	rs[key].rule = r
	return rs[key]
}

// changed returns the states to be written, in the order of their keys.
func (rs records) changed() (states []State) {
	for key, r := range rs {
		if r.rule == nil {
			continue
		}
		s, window := State{Key: key, Data: r.encode()}, r.rule.Within.Microseconds()
		switch {
		case r.rule.Kind != Silence:
			// An event looks back no further than the slice before its own.
			s.Expires = timeOf((key.number() + 2) * window)
		case len(r.entries) > 0:
			s.Due = timeOf(r.entries[0].at + window)
		case r.marks != nil:
			s.Expires = timeOf(r.marks[1])
		default:
			s.Data = nil
		}
		states = append(states, s)
	}
	slices.SortFunc(states, func(a, b State) int { return bytes.Compare(a.Key[:], b.Key[:]) })
	return states
}

func timeOf(microseconds int64) time.Time { return time.UnixMicro(microseconds).UTC() }
