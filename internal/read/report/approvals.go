package report

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/rules/protect"
)

// approvals finds the decisions on a section's changes. A decision has the change's target and key, and may be
// from any time, since a change early in the period was approved before it.
type approvals struct {
	*Approval
	m *making
	// filter is the expression of all three kinds of event.
	filter                          string
	all, requests, grants, refusals *filter.Selection
	// first and last are the times of the events that were found.
	first, last time.Time
}

func (m *making) newApprovals(ctx context.Context, a *Approval) (_ *approvals, err error) {
	found := &approvals{Approval: a, m: m}
	texts := []string{fill(a.Requested, m.Values), fill(a.Approved, m.Values), fill(a.Rejected, m.Values)}
	found.filter = join("OR", texts...)
	texts = append(texts, found.filter)
	for i, into := range []**filter.Selection{&found.requests, &found.grants, &found.refusals, &found.all} {
		if texts[i] != "" && err == nil {
			*into, err = m.selectEvents(ctx, &filter.Filter{Query: texts[i]})
		}
	}
	return found, err
}

// subject is what a change and its decisions have in common.
type subject struct{ targetType, targetID, key, value string }

// subjectOf goes by the first key that an event has. Without one to compare, it says why.
func (a *approvals) subjectOf(e *event.Event) (s subject, problem string) {
	for _, key := range a.Key {
		value, _ := e.Detail.Get(strings.TrimPrefix(key, "detail."))
		switch {
		case protect.Encrypted(value):
			return s, "cannot tell: its reference is encrypted"
		case value != "":
			return subject{e.Target.Type, e.Target.ID, key, value}, ""
		case slices.Contains(e.Redacted, key):
			return s, "cannot tell: its reference was erased"
		}
	}
	return s, "it has no reference to an approval"
}

// verdict is what the decisions so far say of one change.
type verdict struct {
	change     *item
	requesters []string
	// standing are the approvals before the change, and since its last rejection.
	standing []*event.Event
}

// sift says of each change how it was approved, and returns those that the section shows.
func (a *approvals) sift(ctx context.Context, items []item) (shown []item, err error) {
	verdicts, bySubject := make([]verdict, len(items)), map[subject][]*verdict{}
	var ids, typesWithoutID []string
	for i := range items {
		verdicts[i].change = &items[i]
		s, problem := a.subjectOf(items[i].Event)
		if items[i].approval = problem; problem != "" {
			continue
		}
		if bySubject[s] = append(bySubject[s], &verdicts[i]); s.targetID != "" {
			ids = append(ids, s.targetID)
		} else {
			typesWithoutID = append(typesWithoutID, s.targetType)
		}
	}
	if len(bySubject) > 0 {
		where := a.all.Where()
		targets := "target_id = ANY (" + where.Arg(ids) + ")"
		if len(typesWithoutID) > 0 {
			targets += " OR target_id IS NULL AND target_type = ANY (" + where.Arg(typesWithoutID) + ")"
		}
		where.And(targets)
		err = a.m.snapshot.Each(ctx, where, "ORDER BY event_time, event_id", func(e *event.Event) error {
			s, _ := a.subjectOf(e)
			for _, v := range bySubject[s] {
				a.weigh(v, e)
			}
			return nil
		})
	}
	for _, v := range verdicts {
		if a.conclude(v) == (a.Show == "with") {
			shown = append(shown, *v.change)
		}
	}
	return shown, err
}

// weigh takes a change's requests and decisions oldest first.
func (a *approvals) weigh(v *verdict, e *event.Event) {
	if e.ID == v.change.ID {
		return
	}
	if a.first.IsZero() || e.EventTime.Before(a.first) {
		a.first = e.EventTime
	}
	if e.EventTime.After(a.last) {
		a.last = e.EventTime
	}
	who, before := party(e.Source.Type, e.Source.ID), !e.EventTime.After(v.change.EventTime)
	switch {
	case a.grants.Matches(e):
		if before {
			v.standing = append(v.standing, e)
		} else if v.change.approval == "" {
			a.say(v.change, "approved only afterwards, by %s", e)
		}
	case !before:
	case a.refusals != nil && a.refusals.Matches(e):
		v.standing = nil
		a.say(v.change, "rejected by %s", e)
	case !slices.Contains(v.requesters, who):
		v.requesters = append(v.requesters, who)
	}
}

// conclude reports whether somebody who neither asked for the change nor made it approved it beforehand, and nobody rejected
// it in between. That waits until all requests are known: one may bear the same time as its approval, or by another clock a later one.
func (a *approvals) conclude(v verdict) (approved bool) {
	involved := append(v.requesters, party(v.change.Source.Type, v.change.Source.ID))
	for _, e := range v.standing {
		if !slices.Contains(involved, party(e.Source.Type, e.Source.ID)) {
			approved = true
			a.say(v.change, "approved by %s", e)
		} else if !approved {
			a.say(v.change, "approved only by %s, who asked for it or made it,", e)
		}
	}
	v.change.approval = cmp.Or(v.change.approval, "no approval for this reference and target")
	return approved
}

// say tells of a change by one decision. The format has a place for who made that.
func (a *approvals) say(change *item, format string, decision *event.Event) {
	change.approval = fmt.Sprintf(format, party(decision.Source.Type, decision.Source.ID)) + fmt.Sprintf(" at %s (event %s)", a.m.time(decision.EventTime), decision.ID)
}
