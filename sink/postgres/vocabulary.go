package postgres

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
)

// wordsOf is an SQL expression for a lookup table as filter.Words.
func wordsOf(table string) string {
	return `(SELECT jsonb_object_agg(word, name) FROM ` + table + `, unnest(array_append(aliases, name)) word)`
}

// ReadVocabulary reads what a filter is resolved against. It takes the catalogue from the lookup
// tables, so that a word means the same to every command as to the running instances.
func ReadVocabulary(ctx context.Context, tx pgx.Tx, f *filter.Filter) (*filter.Vocabulary, error) {
	v := new(filter.Vocabulary)
	return v, tx.QueryRow(ctx, `SELECT `+wordsOf("audit.source_types")+`, `+wordsOf("audit.target_types")+`,
			`+wordsOf("audit.actions")+`, `+wordsOf("audit.attribute_keys")+`,
			(SELECT jsonb_object_agg(category, category) FROM audit.actions WHERE category IS NOT NULL),
			ARRAY(SELECT event_id FROM audit.event_ids WHERE event_id = ANY ($1))`, f.UUIDs()).
		Scan(&v.SourceTypes, &v.TargetTypes, &v.Actions, &v.AttributeKeys, &v.Categories, &v.StoredIDs)
}

// Vocabulary is ReadVocabulary in a transaction of its own.
func (s *Store) Vocabulary(ctx context.Context, f *filter.Filter) (v *filter.Vocabulary, err error) {
	err = s.View(ctx, "read the catalogue", func(tx pgx.Tx) (err error) {
		v, err = ReadVocabulary(ctx, tx, f)
		return err
	})
	return v, err
}

// IdentifyEvents returns the selected events, with only their ids and their service set. It
// is for a selection by id, which few events match.
func IdentifyEvents(ctx context.Context, tx pgx.Tx, selection *filter.Selection) ([]*event.Event, error) {
	where := selection.Where()
	rows, _ := tx.Query(ctx, `SELECT event_id, coalesce(original_event_id, ''), coalesce(service, '') FROM audit.events WHERE `+where.SQL(), where.Args...)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (*event.Event, error) {
		e := new(event.Event)
		return e, row.Scan(&e.ID, &e.OriginalEventID, &e.Service)
	})
}

// NamedEvents returns the distinct ids of the events that a selection asks for by id, if it
// does, and those of its ids that name no event.
func (s *Store) NamedEvents(ctx context.Context, selection *filter.Selection) (found, missing []string, err error) {
	if len(selection.Events) == 0 {
		return nil, nil, nil
	}
	var events []*event.Event
	if err := s.View(ctx, "find the events", func(tx pgx.Tx) (err error) {
		events, err = IdentifyEvents(ctx, tx, selection)
		return err
	}); err != nil {
		return nil, nil, err
	}
	for _, id := range selection.Events {
		if !slices.ContainsFunc(events, id.Names) {
			missing = append(missing, id.Text)
		}
	}
	for _, e := range events {
		found = append(found, e.ID.String())
	}
	return found, missing, nil
}
