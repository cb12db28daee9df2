package query

import (
	"context"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Search says which events to read, and in which order.
type Search struct {
	filter.Filter
	Own   *bool  `negatable:"" help:"Only auditsink's own events, or none of them. Both kinds if unset."`
	Order string `default:"desc" enum:"desc,asc" help:"By event time: desc is newest first, and asc oldest first."`
}

// Lists returns the parts that may be repeated, under their names in the API.
func (s *Search) Lists() map[string]*[]string {
	return map[string]*[]string{
		"eventId": &s.Event, "sourceType": &s.SourceType, "sourceId": &s.SourceID, "action": &s.Action,
		"targetType": &s.TargetType, "targetId": &s.TargetID, "service": &s.Service, "category": &s.Category,
		"severity": &s.Severity, "outcome": &s.Outcome, "traceId": &s.TraceID,
		"entity": &s.Entity, "attribute": &s.Attribute, "detail": &s.Detail,
	}
}

// Values returns the search as parameters of the API. The order of repeated values and the
// zone of a time make no difference to the result.
func (s *Search) Values() url.Values {
	values := url.Values{}
	for name, list := range s.Lists() {
		if len(*list) > 0 {
			values[name] = slices.Sorted(slices.Values(*list))
		}
	}
	for name, t := range map[string]filter.Time{"from": s.From, "to": s.To} {
		if !t.IsZero() {
			values.Set(name, t.UTC().Format(time.RFC3339Nano))
		}
	}
	if s.Own != nil {
		values.Set("own", strconv.FormatBool(*s.Own))
	}
	if s.ascending() {
		values.Set("order", s.Order)
	}
	return values
}

// enumParameters are the parameters with a fixed set of values. Any other value is a
// typing mistake, and would silently match nothing.
var enumParameters = map[string][]string{
	"severity": {"info", "warning", "error", "critical"},
	"outcome":  {schemas.OutcomeSuccess, schemas.OutcomeFailure, schemas.OutcomePending},
}

// Check returns a *filter.Error if the search is invalid.
func (s *Search) Check() error {
	for name, words := range enumParameters {
		for _, value := range *s.Lists()[name] {
			if !slices.ContainsFunc(words, func(word string) bool { return strings.EqualFold(word, value) }) {
				return &filter.Error{Name: name, Problem: "must be " + strings.Join(words, " or ")}
			}
		}
	}
	_, err := s.Where()
	return err
}

func (s *Search) ascending() bool { return s.Order == "asc" }

func (s *Search) where() (*filter.Where, error) {
	where, err := s.Where()
	switch {
	case err != nil || s.Own == nil:
	case *s.Own:
		where.And("origin = " + where.Arg(schemas.OriginAuditsink))
	default:
		where.And("origin <> " + where.Arg(schemas.OriginAuditsink))
	}
	return where, err
}

func (s *Search) sql(where *filter.Where, limit int) string {
	return `SELECT ` + postgres.EventColumns + ` FROM audit.events WHERE ` + where.SQL() + s.order(limit)
}

// order returns the ORDER BY and LIMIT clauses. A limit of 0 means all.
func (s *Search) order(limit int) (sql string) {
	if s.ascending() {
		sql += ` ORDER BY event_time, event_id`
	} else {
		sql += ` ORDER BY event_time DESC, event_id DESC`
	}
	if limit > 0 {
		sql += ` LIMIT ` + strconv.Itoa(limit)
	}
	return sql
}

// withAttributeKeys returns a copy of an entity search that knows the catalogue's
// attribute keys. A key outside the catalogue has no index, so searching under it would
// read every event.
func withAttributeKeys(ctx context.Context, tx pgx.Tx, s *Search) (*Search, error) {
	if len(s.Entity) == 0 {
		return s, nil
	}
	withKeys := *s
	err := tx.QueryRow(ctx, `SELECT ARRAY(SELECT name FROM audit.attribute_keys)`).Scan(&withKeys.AttributeKeys)
	return &withKeys, err
}

func (s *Search) whereWithKeys(ctx context.Context, tx pgx.Tx) (*filter.Where, error) {
	withKeys, err := withAttributeKeys(ctx, tx, s)
	if err != nil {
		return nil, err
	}
	return withKeys.where()
}
