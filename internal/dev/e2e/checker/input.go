package checker

import (
	"fmt"
	"regexp"
	"strings"
	"sync"

	"github.com/twmb/franz-go/pkg/kgo"
)

// Want is what should become of a record. The zero Want is for a record that
// must leave no trace, such as an aborted one.
type Want struct {
	// Event is the content of a valid record. Of those with one id, any may
	// win, though within a partition the first must. The others must be
	// duplicates or, where their content differs, conflicting_id dead letters.
	Event *Content
	// Repeats demands a duplicate even though the content differs, as it does
	// when the trace comes from a header.
	Repeats bool
	// Reason makes it a dead letter, whose message must hold Mentions. Event is
	// then what it becomes after Input.Retried.
	Reason, Mentions string
}

// Place is where a record was read.
type Place struct {
	Topic     string
	Partition int32
	Offset    int64
}

// String returns the form that the command line takes.
func (p Place) String() string { return fmt.Sprintf("%s/%d/%d", p.Topic, p.Partition, p.Offset) }

// sent is a record, cut down to digests so that millions fit in memory.
type sent struct {
	Place
	identity         string // empty where the place decides the id
	content, raw     digest
	amended          *digest // its event's content since a redaction
	reason, mentions string
	valid, repeats   bool
	retried          bool
	// earlier is the index of the last record with this place, which a
	// re-created topic uses again, or -1.
	earlier int
	// whole is kept for the first records only, to explain a difference.
	whole *Content
}

const keptWhole = 5000

// Input is all that was sent. The zero value is empty, and safe for concurrent use.
type Input struct {
	mu      sync.Mutex
	records []sent
	last    map[Place]int
	// refillable is how many of the records were sent before the last restore.
	refillable int
}

// Add notes a record that a broker has acknowledged.
func (in *Input) Add(r *kgo.Record, want Want) {
	s := sent{
		Place: Place{r.Topic, r.Partition, r.Offset}, raw: rawDigest(r.Key, r.Value, r.Headers),
		reason: want.Reason, mentions: want.Mentions, repeats: want.Repeats, earlier: -1,
	}
	if e := want.Event; e != nil {
		s.valid, s.identity, s.content = true, identityOf(e.ID, e.Service), e.digest()
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.records) < keptWhole {
		s.whole = want.Event
	}
	if in.last == nil {
		in.last = map[Place]int{}
	}
	if i, used := in.last[s.Place]; used {
		s.earlier = i
	}
	in.last[s.Place] = len(in.records)
	in.records = append(in.records, s)
}

// Retried notes that the dead letters with a reason have been retried, so that
// each one with an Event should now have landed.
func (in *Input) Retried(reason string) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for i := range in.records {
		if s := &in.records[i]; s.reason == reason && s.valid {
			s.retried = true
		}
	}
}

// Forget notes that records were gone from Kafka before they could be read.
func (in *Input) Forget(gone func(Place) bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for i := range in.records {
		if s := &in.records[i]; gone(s.Place) {
			s.valid, s.reason = false, ""
		}
	}
}

// Restored notes that Postgres was restored. The row of a record that was sent
// by now may have a later ingest time than the topics give, and the place of
// another record with the same id and content.
func (in *Input) Restored() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.refillable = len(in.records)
}

// find returns the index of the record at a place, or -1. Where the place was
// used more than once, it prefers one that fits.
func (in *Input) find(at Place, fits func(int) bool) int {
	last, found := in.last[at]
	if !found {
		return -1
	}
	for i := last; i >= 0; i = in.records[i].earlier {
		if fits(i) {
			return i
		}
	}
	return last
}

var uuidForm = regexp.MustCompile(`^(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)

// identityOf is equal for two commands exactly if they must share an event id.
func identityOf(id, service string) string {
	switch {
	case id == "":
		return ""
	case uuidForm.MatchString(id):
		return strings.ToLower(id)
	}
	return service + "\x00" + id
}
