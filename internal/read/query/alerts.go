package query

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/schemas"
)

// ErrNoAlert is returned for an id that no alert in the reader's scope has.
var ErrNoAlert = errors.New("there is no such alert")

// The target types of the own events that are about alerts: alerts, acknowledgements, and the
// records of reads of them.
const (
	AlertsTarget = "ALERTS"
	AlertTarget  = "ALERT"
)

const (
	// listedEvents is how many events an alert has in a list.
	listedEvents = 10
	// alertsAtOnce is how many alerts are checked against a scope in one step.
	alertsAtOnce = 1000
)

// Alert is an alert as it is shown.
type Alert struct {
	*alert.Alert
	// Verified says that a trusted key has signed the alert's own event.
	Verified bool `json:"verified"`
	// Stored are the events that it names, as they are now. A list has only the first of them.
	Stored []Event `json:"events"`
	// Missing are the ids of those that are no longer stored.
	Missing         []uuid.UUID      `json:"missingEventIds"`
	Acknowledged    bool             `json:"acknowledged"`
	Acknowledgement *Acknowledgement `json:"acknowledgement,omitempty"`

	own *event.Event
}

// AlertPage is one page of alerts. NextCursor is nil on the last page.
type AlertPage struct {
	Alerts     []*Alert `json:"alerts"`
	NextCursor *string  `json:"nextCursor"`
	Warnings   []string `json:"warnings,omitempty"`
}

// AlertSearch says which alerts to read. Its Search applies to their own events, whose time is when
// they fired and whose severity is the rule's.
type AlertSearch struct {
	*Search
	// Rules are names, or lists of them with commas.
	Rules        []string
	Acknowledged *bool
}

// ResolveAlerts settles what a search for alerts means, as Resolve does.
func (r Reader) ResolveAlerts(ctx context.Context, s *AlertSearch, cursor string) error {
	s.more = url.Values{}
	for _, list := range s.Rules {
		for name := range strings.SplitSeq(list, ",") {
			if name = strings.TrimSpace(name); name == "" {
				return &filter.Error{Name: "rule", Problem: "must be the name of a rule, or several with commas"}
			}
			s.more.Add("rule", name)
		}
	}
	if s.Acknowledged != nil {
		s.more.Set("acknowledged", strconv.FormatBool(*s.Acknowledged))
	}
	r.Scope = nil // a scope applies to the events that an alert names, and not to its own
	return r.Resolve(ctx, s.Search, cursor)
}

// read returns the own events of up to limit matching alerts after a cursor, whatever the scope.
func (s *AlertSearch) read(ctx context.Context, tx pgx.Tx, cursor string, limit int) ([]*event.Event, error) {
	where := s.where()
	if cursor != "" {
		if err := s.after(cursor, where); err != nil {
			return nil, err
		}
	}
	wanted := "action = '" + alert.FiredAction + "' AND origin = '" + schemas.OriginAuditsink + "'"
	if rules := s.more["rule"]; len(rules) > 0 {
		wanted += " AND detail ->> 'rule' = ANY (" + where.Arg(rules) + ")"
	}
	if s.Acknowledged != nil {
		wanted += " AND EXISTS (SELECT FROM audit.acknowledgements WHERE alert_id = events.event_id) = " + strconv.FormatBool(*s.Acknowledged)
	}
	// The index by target gives the alerts in order of time. CASE hides the other terms from the planner,
	// which would take each for rare, expect next to no rows, and so read and sort every alert there is.
	where.And("target_id = '" + alert.TargetID + "' AND CASE WHEN " + wanted + " THEN true ELSE false END")
	rows, _ := tx.Query(ctx, s.sql(where, limit), where.Args...)
	return pgx.CollectRows(rows, scanEvent)
}

// Alerts reads up to limit alerts after a cursor, which is empty at the start.
func (r Reader) Alerts(ctx context.Context, s *AlertSearch, cursor string, limit int) (*AlertPage, error) {
	if err := r.ResolveAlerts(ctx, s, cursor); err != nil {
		return nil, err
	}
	page := &AlertPage{Alerts: []*Alert{}}
	return page, r.view(ctx, "list alerts", func(tx pgx.Tx) error {
		// The scan goes on until the page is full, since a cursor that stopped at a hidden alert would
		// give away its id and its time.
		var found []*Alert
		for step := limit + 1; len(found) <= limit; step = max(step, alertsAtOnce) {
			own, err := s.read(ctx, tx, cursor, step)
			if err != nil {
				return err
			}
			visible, err := r.visibleAlerts(ctx, tx, own)
			if err != nil {
				return err
			}
			if len(visible) < len(own) && r.Scope == nil {
				page.Warnings = []string{fmt.Sprintf("some events %s are left out, as this version cannot read them as alerts", alert.FiredAction)}
			}
			if found = append(found, visible...); len(own) < step {
				break
			}
			cursor = s.cursor(own[len(own)-1])
		}
		shown, err := r.completeAlerts(ctx, tx, firstOf(found, limit), listedEvents)
		if page.Alerts = append(page.Alerts, shown...); err == nil && len(shown) < len(found) {
			page.NextCursor = new(s.cursor(shown[len(shown)-1].own))
		}
		return err
	})
}

// Alert reads one alert with all its events.
func (r Reader) Alert(ctx context.Context, id uuid.UUID) (found *Alert, err error) {
	err = r.view(ctx, "read an alert", func(tx pgx.Tx) error {
		own, err := readUnscoped(ctx, tx, id)
		if err != nil {
			return err
		}
		visible, err := r.visibleAlerts(ctx, tx, own)
		if err != nil {
			return err
		} else if len(visible) == 0 {
			return ErrNoAlert
		}
		found = visible[0]
		_, err = r.completeAlerts(ctx, tx, visible, alert.MaxEvents)
		return err
	})
	return found, err
}

// visibleAlerts returns the alerts that own events store, less those that the reader may not see.
// Within a scope, every event that an alert has counted must be named by it, be stored, and match.
// Otherwise the alert would tell of the others merely by having fired.
func (r Reader) visibleAlerts(ctx context.Context, tx pgx.Tx, own []*event.Event) (alerts []*Alert, err error) {
	for _, e := range own {
		a, ok := alert.FromEvent(&e.AuditEventV1)
		if ok && e.Origin == schemas.OriginAuditsink && (r.Scope == nil || len(a.Events) >= max(a.Count, 1)) {
			alerts = append(alerts, &Alert{Alert: a, Verified: event.Verified(&e.AuditEventV1), Stored: []Event{}, own: e})
		}
	}
	if r.Scope == nil {
		return alerts, nil
	}
	// One event is enough to rule out most of the hidden alerts, so that is tried first.
	for _, most := range []int{1, math.MaxInt} {
		inScope, err := r.storedAmong(ctx, tx, namedBy(alerts, most))
		if err != nil {
			return nil, err
		}
		alerts = slices.DeleteFunc(alerts, func(a *Alert) bool {
			return slices.ContainsFunc(firstOf(a.Events, most), func(id uuid.UUID) bool { return !inScope[id] })
		})
	}
	return alerts, nil
}
