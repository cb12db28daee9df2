package query

import (
	"context"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/postgres"
)

// onlyLoaded stands in for audit.events. It has the events that `archive load` has brought back, and that
// the log itself no longer has.
const onlyLoaded = `(SELECT * FROM audit.loaded_events loaded WHERE NOT EXISTS (
	SELECT FROM audit.events stored WHERE stored.event_time = loaded.event_time AND stored.event_id = loaded.event_id)) events`

// HasLoaded reports whether EachLoaded has any event of a period. It has none for a database role that may not read them.
func (s *Snapshot) HasLoaded(ctx context.Context, period filter.Range) (has bool, err error) {
	if err := s.Tx.QueryRow(ctx, `SELECT has_table_privilege('audit.loaded_events', 'SELECT')`).Scan(&has); err != nil || !has {
		return false, err
	}
	selection, err := s.Select(ctx, &filter.Filter{Range: period})
	if err != nil {
		return false, err
	}
	where := selection.Where()
	err = s.Tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM `+onlyLoaded+` WHERE `+where.SQL()+`)`, where.Args...).Scan(&has)
	return has, err
}

// EachLoaded is Each for the events that retention has dropped and `archive load` has brought back, oldest first.
func (s *Snapshot) EachLoaded(ctx context.Context, where *filter.Where, fn func(*event.Event) error) error {
	sql := `SELECT ` + postgres.EventColumns + ` FROM ` + onlyLoaded + ` WHERE ` + where.SQL() + ` ORDER BY event_time, event_id`
	return postgres.EachRow(ctx, s.Tx, sql, where.Args, scanEvent, func(e *event.Event) error {
		s.reader.decrypt(e)
		return fn(e)
	})
}
