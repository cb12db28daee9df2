package query

import (
	"context"
	"strconv"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
)

// Lake has the events that a search reads in place of those in Postgres.
type Lake interface {
	// Notes returns sentences about what it lacks.
	Notes(context.Context, *filter.Selection) ([]string, error)
	// Each calls fn with the selected events in order of time and id. A limit of 0 means all.
	Each(ctx context.Context, s *filter.Selection, oldestFirst bool, limit int, fn func(*event.Event) error) error
}

// LakeNotes returns what a reader should know of the lake's answer to a search.
func (r Reader) LakeNotes(ctx context.Context, lake Lake, s *Search) ([]string, error) {
	if err := r.Resolve(ctx, s, ""); err != nil {
		return nil, err
	}
	return lake.Notes(ctx, s.selection)
}

// StreamLake is Stream for the events in a lake.
func (r Reader) StreamLake(ctx context.Context, lake Lake, s *Search, limit int, fn func(Event) error) error {
	if err := r.Resolve(ctx, s, ""); err != nil {
		return err
	}
	selection := s.selection
	if s.Own != nil {
		own, err := (&filter.Filter{Query: "own:" + strconv.FormatBool(*s.Own)}).Resolve(new(filter.Vocabulary))
		if err != nil {
			return err
		}
		selection = selection.Within(own)
	}
	var t templates
	if err := r.view(ctx, "read the catalogue", func(tx pgx.Tx) (err error) {
		t, err = readTemplates(ctx, tx)
		return err
	}); err != nil {
		return err
	}
	return lake.Each(ctx, selection, s.ascending(), limit, func(e *event.Event) error { return fn(r.present(e, t)) })
}
