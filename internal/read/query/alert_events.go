package query

import (
	"context"
	"math"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/postgres"
)

// completeAlerts gives each alert its acknowledgement, and up to most of its events. It returns the
// alerts that fit a page, which are at least one if there are any.
func (r Reader) completeAlerts(ctx context.Context, tx pgx.Tx, alerts []*Alert, most int) ([]*Alert, error) {
	stored, err := r.storedAmong(ctx, tx, namedBy(alerts, math.MaxInt))
	if err != nil {
		return nil, err
	}
	t, err := readTemplates(ctx, tx)
	if err != nil {
		return nil, err
	}
	var ids []uuid.UUID
	var namers []*Alert // for each of ids, the alert that names it
	for _, a := range alerts {
		a.Missing = slices.DeleteFunc(slices.Clone(a.Events), func(id uuid.UUID) bool { return stored[id] })
		for _, id := range firstOf(slices.DeleteFunc(slices.Clone(a.Events), func(id uuid.UUID) bool { return !stored[id] }), most) {
			ids, namers = append(ids, id), append(namers, a)
		}
	}
	sql, args := r.byIDs(postgres.EventColumns, ids)
	rows, _ := tx.Query(ctx, sql, args...)
	defer rows.Close()
	for n, size := 0, 0; rows.Next(); n++ {
		a := namers[n]
		if size > pageBytes && len(a.Stored) == 0 {
			alerts = alerts[:slices.Index(alerts, a)]
			break
		}
		size += postgres.RowBytes(rows)
		e, err := scanEvent(rows)
		if err != nil {
			return nil, err
		}
		a.Stored = append(a.Stored, r.present(e, t))
	}
	if rows.Close(); rows.Err() != nil {
		return nil, rows.Err()
	}
	return alerts, r.addAcknowledgements(ctx, tx, alerts)
}

func firstOf[T any](list []T, most int) []T { return list[:min(most, len(list))] }

// namedBy returns the ids of the first events of each alert.
func namedBy(alerts []*Alert, most int) (ids []uuid.UUID) {
	for _, a := range alerts {
		ids = append(ids, firstOf(a.Events, most)...)
	}
	return ids
}

// byIDs returns a query for the events in scope that have these ids, in the order of the ids. LIMIT 1
// has Postgres look each one up in its partition, however many there are and whatever the scope is.
func (r Reader) byIDs(columns string, ids []uuid.UUID) (sql string, args []any) {
	where := new(filter.Where)
	if r.Scope != nil {
		r.Scope.AddTo(where)
	}
	where.And("event_id = wanted.id AND event_time = known.at")
	sql = `SELECT e.* FROM unnest(` + where.Arg(ids) + `::uuid[]) WITH ORDINALITY AS wanted (id, place),
		LATERAL (SELECT event_time AS at FROM audit.event_ids WHERE event_id = wanted.id LIMIT 1) known,
		LATERAL (SELECT ` + columns + ` FROM audit.events WHERE ` + where.SQL() + ` LIMIT 1) e ORDER BY wanted.place`
	return sql, where.Args
}

// readUnscoped reads own events about alerts, which no scope has.
func readUnscoped(ctx context.Context, tx pgx.Tx, ids ...uuid.UUID) ([]*event.Event, error) {
	sql, args := Reader{}.byIDs(postgres.EventColumns, ids)
	rows, _ := tx.Query(ctx, sql, args...)
	return pgx.CollectRows(rows, scanEvent)
}

// storedAmong returns those of the ids whose events are stored, and in scope.
func (r Reader) storedAmong(ctx context.Context, tx pgx.Tx, ids []uuid.UUID) (map[uuid.UUID]bool, error) {
	stored := map[uuid.UUID]bool{}
	if len(ids) == 0 {
		return stored, nil
	}
	var id uuid.UUID
	sql, args := r.byIDs("event_id", ids)
	rows, _ := tx.Query(ctx, sql, args...)
	_, err := pgx.ForEachRow(rows, []any{&id}, func() error {
		stored[id] = true
		return nil
	})
	return stored, err
}
