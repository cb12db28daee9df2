package redact

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
)

// RequestStatus says how far one request has got in every place.
type RequestStatus struct {
	// ID is the request's. For one that has none on record, it is that of its first own event.
	ID string    `json:"request"`
	At time.Time `json:"time"`
	// Operator, Verification and Reason are empty if Postgres does not have its own events.
	Operator     string `json:"operator,omitempty"`
	Verification string `json:"verification,omitempty"`
	Reason       string `json:"reason,omitempty"`

	Events      int       `json:"events"`
	DeadLetters int       `json:"deadLetters"`
	Waiting     bool      `json:"waiting"`
	Places      []Finding `json:"places"`

	amends  []*ledger.Amend
	letters []uuid.UUID
	// orders are the ids of all its own events, and appliedAt is when the last was stored.
	orders    []uuid.UUID
	appliedAt time.Time
	// omitted is what recordOmissions has recorded.
	omitted map[string]string
}

// Status looks at every place for each request that erased something, oldest first, or for
// the one with the given id. It changes nothing.
func Status(ctx context.Context, settings *config.Settings, store *postgres.Store, id string) (requests []*RequestStatus, err error) {
	if err := checkRole(ctx, store); err != nil {
		return nil, err
	}
	s, err := newSurvey(settings, store)
	if err != nil {
		return nil, err
	}
	defer s.close()
	var histories map[uuid.UUID]ledger.Amendments
	var queued []*RequestStatus
	if err := store.View(ctx, "list the requests", func(tx pgx.Tx) (err error) {
		if requests, histories, err = readRequests(ctx, tx); err == nil {
			queued, err = readQueued(ctx, tx)
		}
		return err
	}); err != nil {
		return nil, err
	}
	s.requests = slices.Clone(requests)
	if id != "" {
		// Queued orders do not say whose they are, so they are shown with any request.
		if requests = slices.DeleteFunc(requests, func(r *RequestStatus) bool { return !strings.EqualFold(r.ID, id) }); len(requests)+len(queued) == 0 {
			return nil, fmt.Errorf("no request %q has erased anything", id)
		}
	}
	s.histories = map[uuid.UUID]ledger.Amendments{}
	for _, r := range requests {
		for _, a := range r.amends {
			s.histories[a.Event] = histories[a.Event]
		}
	}
	for _, r := range requests {
		r.Events, r.DeadLetters, r.Places = len(r.amends), len(r.letters), s.findings(ctx, r)
	}
	requests = append(requests, queued...)
	for _, r := range requests {
		r.Waiting = slices.ContainsFunc(r.Places, func(f Finding) bool { return f.State == Waiting })
	}
	return requests, ctx.Err()
}

// eventIDs are those of all the erased events in the survey.
func (s *survey) eventIDs() []uuid.UUID { return slices.Collect(maps.Keys(s.histories)) }

// since returns an erasure, and the amendments of the same event that came after it.
func (s *survey) since(a *ledger.Amend) ledger.Amendments {
	history := s.histories[a.Event]
	return history[slices.Index(history, a):]
}

// holds reports whether a copy of an event still has a value that an erasure removed. The copy may
// show later corrections of the same fields, or lack them.
func (s *survey) holds(e *event.Event, a *ledger.Amend) bool {
	since := s.since(a)
	for f := range e.Fields {
		if _, named := a.Fields[f.Path()]; named && !f.Null && (e.Erasures == nil || !slices.ContainsFunc(since, func(b *ledger.Amend) bool {
			correction := b.Fields[f.Path()]
			return correction != nil && ledger.Amendments{{Fields: map[string]*tlog.Hash{f.Path(): correction}}}.Applied(e)
		})) {
			return true
		}
	}
	return false
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
