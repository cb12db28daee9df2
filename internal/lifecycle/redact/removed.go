package redact

import (
	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
)

// Short values such as "EUR" occur everywhere. One counts as a copy of a removed value from
// distinctiveBytes on, or from shortestValueBytes on if it comes with the same parties.
const (
	distinctiveBytes   = 8
	shortestValueBytes = 3
)

// parties are an event's source and target, each as type and id.
type parties struct{ source, target [2]string }

func partiesOf(e *event.Event) parties {
	return parties{[2]string{e.Source.Type, e.Source.ID}, [2]string{e.Target.Type, e.Target.ID}}
}

// removal says where a value is removed from.
type removal struct {
	path string
	parties
}

// removals are what a request takes from events. Dead letters and recorded reads are searched
// for copies of it.
type removals struct {
	// events are the matching events that have a selected field.
	events map[uuid.UUID]parties
	// values are decrypted.
	values map[string]map[removal]bool
	// earlier is set if an earlier request took some of the values, which are now unknown.
	earlier bool
}

func newRemovals() *removals {
	return &removals{events: map[uuid.UUID]parties{}, values: map[string]map[removal]bool{}}
}

// add notes an event, and the values that it loses by their paths.
func (r *removals) add(e *event.Event, removed map[string]string) {
	r.events[e.ID], r.earlier = partiesOf(e), r.earlier || e.Corrected
	for path, value := range removed {
		if value == "" {
			continue
		}
		if r.values[value] == nil {
			r.values[value] = map[removal]bool{}
		}
		r.values[value][removal{path, partiesOf(e)}] = true
	}
}
