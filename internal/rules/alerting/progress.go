package alerting

import (
	"fmt"
	"strconv"
	"time"
)

const (
	progressVersion = 1

	// round is how long batches must be stored without a partition's before it counts as idle, and no
	// longer as lagging. It is measured by the batches' own times, so an outage takes up only one round.
	round = time.Hour
)

// Partition is a partition of a Kafka topic.
type Partition struct {
	Topic  string
	Number int32
}

func (p Partition) String() string { return p.Topic + "/" + strconv.Itoa(int(p.Number)) }

// Progress is what the engine knows of time. It is small, and is stored as JSON together with the
// place in the log. The zero value is that of an engine that has seen nothing.
//
// An event is late if it is older, by more than the lateness, than its rule's start or than its
// partition's watermark. The time of storing would not do in place of the watermark: a backlog would
// then be late, and an outage would lose its alerts.
type Progress struct {
	Version int `json:"version"`
	// Rules has each rule under the digest of its logic.
	Rules map[string]*Started `json:"rules"`
	// Watermarks are each partition's newest event time, but never ahead of the time of storing, so that
	// an event from the future makes no other late.
	Watermarks map[string]time.Time `json:"watermarks"`
	// Floor is a time before which an event is late on any partition, even an idle or a new one. So
	// a State that expires before it may be deleted. It never falls.
	Floor time.Time `json:"floor,omitzero"`

	// RoundBegan is a time of storing, and Reached was then the highest watermark. Active are the
	// partitions that have stored events since.
	RoundBegan time.Time       `json:"roundBegan,omitzero"`
	Reached    time.Time       `json:"reached,omitzero"`
	Active     map[string]bool `json:"active"`
}

// Started says since when a rule is in force.
type Started struct {
	At time.Time `json:"at"`
	// Listening is set once a silence with no key has its state.
	Listening bool `json:"listening,omitempty"`
}

// Start puts new and changed rules in force at now, and forgets those that are gone. It must come before
// Step and Tick, and reports whether it changed Progress.
func (e *Engine) Start(now time.Time) (changed bool) {
	p := e.Progress
	if p.Version > progressVersion {
		return false
	}
	rules := map[string]*Started{}
	for _, r := range e.Rules.Rules {
		if rules[r.logic] = p.Rules[r.logic]; rules[r.logic] == nil {
			rules[r.logic], changed = &Started{At: now.UTC().Truncate(time.Microsecond)}, true
		}
	}
	changed = changed || len(rules) != len(p.Rules)
	p.Version, p.Rules = progressVersion, rules
	return changed
}

func (p *Progress) check(rules *Set) error {
	if p.Version > progressVersion {
		return fmt.Errorf("the alert rules' progress has version %d, and this auditsink reads version %d: upgrade it", p.Version, progressVersion)
	}
	for _, r := range rules.Rules {
		if p.Rules[r.logic] == nil {
			return fmt.Errorf("the alert rule %s was not started", r.Name)
		}
	}
	return nil
}

// before ends the round if a batch that is stored at that time is beyond it.
func (p *Progress) before(storedAt time.Time, lateness time.Duration) {
	if storedAt.Sub(p.RoundBegan) < round {
		return
	}
	slowest := p.Reached
	for partition, watermark := range p.Watermarks {
		if p.Active[partition] {
			slowest = earlier(slowest, watermark)
		}
		p.Reached = later(p.Reached, watermark)
	}
	p.Floor, p.RoundBegan, p.Active = later(p.Floor, slowest.Add(-lateness)), storedAt, nil
}

// Refilled makes one round of all the batches that were stored up to now. A refill may take hours to
// come to a partition, which is not idle for that.
func (p *Progress) Refilled(now time.Time) { p.RoundBegan = later(p.RoundBegan, now) }

// after moves the watermarks past a batch.
func (p *Progress) after(b *Batch) {
	if p.Watermarks == nil {
		p.Watermarks = map[string]time.Time{}
	}
	if p.Active == nil {
		p.Active = map[string]bool{}
	}
	for partition, newest := range b.Newest {
		name := partition.String()
		p.Watermarks[name], p.Active[name] = later(p.Watermarks[name], earlier(newest, b.StoredAt)), true
	}
}

// overdue returns by how much an event of that time is late. It is not positive if the event is in time.
func (p *Progress) overdue(r *Rule, partition Partition, at time.Time, lateness time.Duration) time.Duration {
	return later(p.Floor, later(p.Rules[r.logic].At, p.Watermarks[partition.String()]).Add(-lateness)).Sub(at)
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
