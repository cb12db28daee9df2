package redact

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/internal/model/hold"
)

// Crossing is a legal hold that covers some of what a request is about. It leaves out the hold's
// condition, which may hold a personal value.
type Crossing struct {
	ID          int64  `json:"id"`
	Reason      string `json:"reason"`
	StopErasure bool   `json:"stopErasure"`
	// Events and DeadLetters count what it covers.
	Events      int `json:"events"`
	DeadLetters int `json:"deadLetters"`

	hold *hold.Hold
}

func (c *Crossing) String() string { return c.hold.String() }

// cross notes the holds that cover a step, and reports whether one of them stops it.
func (p *Plan) cross(step *Step, holds hold.List) (stopped bool) {
	for i, h := range holds {
		if slices.Contains(holds[:i], h) {
			continue
		}
		at := slices.IndexFunc(p.Holds, func(c *Crossing) bool { return c.hold == h })
		if at < 0 {
			at, p.Holds = len(p.Holds), append(p.Holds, &Crossing{ID: h.ID, Reason: h.Reason, StopErasure: h.StopErasure, hold: h})
		}
		if step.DeadLetter != "" {
			p.Holds[at].DeadLetters++
		} else {
			p.Holds[at].Events++
		}
		step.Holds, stopped = append(step.Holds, h.ID), stopped || h.StopErasure
	}
	return stopped
}

// Incomplete returns an error if a hold stops part of the request, or if the lake was not searched.
// The rest goes ahead, since a filter could not leave out what is held, and the rest is still owed
// to the person.
func (p *Plan) Incomplete() error {
	if p == nil {
		return nil
	}
	if p.UnsearchedLake != "" {
		return errors.Join(p.stoppedByHolds(), errors.New(p.UnsearchedLake))
	}
	return p.stoppedByHolds()
}

func (p *Plan) stoppedByHolds() error {
	if len(p.Stopped) == 0 {
		return nil
	}
	var stops []string
	for _, c := range p.Holds {
		if c.StopErasure {
			stops = append(stops, fmt.Sprintf("%s stops the erasure of %d events and %d dead letters", c, c.Events, c.DeadLetters))
		}
	}
	return fmt.Errorf("%s, which stay as they are. After `auditsink retention hold release`, run this again", strings.Join(stops, "; "))
}
