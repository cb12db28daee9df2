package query

import (
	"context"
	"maps"
	"net/url"
	"strconv"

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

	// selection is set by Reader.Resolve, and lies within scope, which is that reader's.
	selection, scope *filter.Selection
	// more has the parameters that only a search for alerts has. Cursors and records cover them too.
	more url.Values
}

// Values returns the search as parameters of the API. Once it is resolved, they say what
// it means.
func (s *Search) Values() url.Values {
	if s.selection != nil {
		return s.valuesWith(&s.selection.Meant)
	}
	return s.valuesWith(&s.Filter)
}

func (s *Search) valuesWith(f *filter.Filter) url.Values {
	values := f.Values()
	maps.Copy(values, s.more)
	if s.Own != nil {
		values.Set("own", strconv.FormatBool(*s.Own))
	}
	if s.ascending() {
		values.Set("order", s.Order)
	}
	return values
}

// Warnings returns the warnings about the words of a search that is resolved.
func (s *Search) Warnings() []string { return s.selection.Warnings }

// Resolve settles what a search means, so that the caller can record that before it reads.
// cursor is that of the page to be read, or empty. A search that is not resolved when it is
// read, or not within this reader's scope, is resolved then.
func (r Reader) Resolve(ctx context.Context, s *Search, cursor string) error {
	if s.selection != nil && (r.Scope == nil || r.Scope == s.scope) {
		return nil
	}
	if s.PinNow(); cursor != "" {
		if err := s.pinTimes(cursor); err != nil {
			return err
		}
	}
	vocabulary := new(filter.Vocabulary)
	err := s.Check()
	if err == nil && s.NeedsVocabulary() {
		err = r.view(ctx, "read the catalogue", func(tx pgx.Tx) (err error) {
			if vocabulary, err = postgres.ReadVocabulary(ctx, tx, &s.Filter); err == nil {
				vocabulary.StoredIDs, err = r.idsInScope(ctx, tx, vocabulary.StoredIDs)
			}
			return err
		})
	}
	if err != nil {
		return err
	}
	vocabulary.ListedKeysOnly = true
	selection, err := s.Resolve(vocabulary)
	if err == nil {
		s.selection, s.scope = selection.Within(r.Scope), r.Scope
	}
	return err
}

func (s *Search) ascending() bool { return s.Order == "asc" }

// where returns the condition of a search that is resolved.
func (s *Search) where() *filter.Where { return s.withOwn(s.selection.Where()) }

// withOwn adds to a condition what the search says of auditsink's own events.
func (s *Search) withOwn(where *filter.Where) *filter.Where {
	switch {
	case s.Own == nil:
	case *s.Own:
		where.And("origin = " + where.Arg(schemas.OriginAuditsink))
	default:
		where.And("origin <> " + where.Arg(schemas.OriginAuditsink))
	}
	return where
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
