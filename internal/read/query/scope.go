package query

import (
	"context"
	"io"
	"net/http"
	"regexp"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/bundle"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// ResolveScope returns the selection for Reader.Scope. It matches what a search for the same
// expression finds, but for auditsink's own events about alerts. An expression that is no valid scope
// gives a *filter.Error.
func (r Reader) ResolveScope(ctx context.Context, expression string) (*filter.Selection, error) {
	if err := filter.CheckScope(expression); err != nil {
		return nil, err
	}
	s := &Search{Filter: filter.Filter{Query: expression}}
	if err := r.Resolve(ctx, s, ""); err != nil {
		return nil, err
	}
	withoutAlerts, err := (&filter.Filter{Query: notAboutAlerts}).Resolve(new(filter.Vocabulary))
	return s.selection.Within(withoutAlerts), err
}

// notAboutAlerts is part of every scope. An alert's own event has the ids and the number of events
// that may lie outside the scope, and its acknowledgement and the records of its reads show that it
// exists. Reader.Alerts is the way to the alerts that a scope allows.
const notAboutAlerts = "-(own:true (targetType:" + AlertsTarget + " OR targetType:" + AlertTarget + "))"

// OpensOwnEvents reports whether a scope matches the ordinary record of a read, as one that only
// excludes does, although it does not speak of own events.
func OpensOwnEvents(scope *filter.Selection) bool {
	read := Access{By: event.Actor{Type: "API_TOKEN", ID: "reader"}, TargetType: "EVENTS"}
	e := &event.Event{AuditEventV1: *read.Event(Searched, http.StatusOK)}
	e.Origin = schemas.OriginAuditsink
	return scope.Matches(e) && !namesOwnEvents.MatchString(scope.Meant.Query)
}

var namesOwnEvents = regexp.MustCompile(`(?i)\bown:|auditsink`)

// writeBundle writes a bundle that shows no more of the events outside the scope than its proofs need.
func (r Reader) writeBundle(ctx context.Context, tx pgx.Tx, where *filter.Where, out io.Writer) (bundle.Counts, error) {
	if r.Scope != nil {
		return bundle.WriteScoped(ctx, tx, where, out)
	}
	return bundle.Write(ctx, tx, where, out)
}

// selectByID returns the selection of the events in scope that have these ids as their own.
func (r Reader) selectByID(ids ...uuid.UUID) (*filter.Selection, error) {
	f := &filter.Filter{Event: uuid.UUIDs(ids).Strings()}
	// Saying that the ids are stored keeps them from being searched for among the producers' ids.
	selection, err := f.Resolve(&filter.Vocabulary{StoredIDs: ids})
	if err != nil {
		return nil, err
	}
	return selection.Within(r.Scope), nil
}

// idsInScope leaves out the ids of events that the reader may not see. A stored id goes before a
// producer's id with the same text, so such an event would otherwise give itself away by hiding another.
func (r Reader) idsInScope(ctx context.Context, tx pgx.Tx, ids []uuid.UUID) (visible []uuid.UUID, err error) {
	if r.Scope == nil || len(ids) == 0 {
		return ids, nil
	}
	selection, err := r.selectByID(ids...)
	if err != nil {
		return nil, err
	}
	events, err := postgres.IdentifyEvents(ctx, tx, selection)
	for _, e := range events {
		visible = append(visible, e.ID)
	}
	return visible, err
}
