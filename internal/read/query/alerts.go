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
	// isAlert is served by the index by target, in order of time.
	isAlert = `target_id = '` + alert.TargetID + `' AND action = '` + alert.FiredAction + `' AND origin = 'auditsink'`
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

func (s *AlertSearch) where() *filter.Where {
	where := s.Search.where()
	if rules := s.more["rule"]; len(rules) > 0 {
		where.And("detail ->> 'rule' = ANY (" + where.Arg(rules) + ")")
	}
	const acknowledged = "EXISTS (SELECT FROM audit.acknowledgements WHERE alert_id = events.event_id)"
	if s.Acknowledged != nil && *s.Acknowledged {
		where.And(acknowledged)
	} else if s.Acknowledged != nil {
		where.And("NOT " + acknowledged)
	}
	return where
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
			where := s.where()
			if cursor != "" {
				if err := s.after(cursor, where); err != nil {
					return err
				}
			}
			own, err := readAlertEvents(ctx, tx, s.Search, where, step)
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
		where := new(filter.Where)
		arg := where.Arg(id)
		where.And("event_id = " + arg + " AND event_time = (SELECT event_time FROM audit.event_ids WHERE event_id = " + arg + ")")
		own, err := readAlertEvents(ctx, tx, new(Search), where, 1)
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

func readAlertEvents(ctx context.Context, tx pgx.Tx, s *Search, where *filter.Where, limit int) ([]*event.Event, error) {
	where.And(isAlert)
	rows, _ := tx.Query(ctx, s.sql(where, limit), where.Args...)
	return pgx.CollectRows(rows, scanEvent)
}

// visibleAlerts returns the alerts that own events store, less those that the reader may not see.
// Within a scope, every event that an alert has counted must be named by it, be stored, and match.
// Otherwise the alert would tell of the others merely by having fired.
func (r Reader) visibleAlerts(ctx context.Context, tx pgx.Tx, own []*event.Event) (alerts []*Alert, err error) {
	for _, e := range own {
		if a, ok := alert.FromEvent(&e.AuditEventV1); ok && (r.Scope == nil || len(a.Events) >= max(a.Count, 1)) {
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
