package redact

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/sink/postgres"
)

// query returns the rows of a query, which is run once however many requests ask.
func query[T any](ctx context.Context, s *survey, scan pgx.RowToFunc[T], sql string, args ...any) ([]T, error) {
	return once(s, sql, func() (found []T, err error) {
		err = s.store.View(ctx, "look for erased values", func(tx pgx.Tx) (err error) {
			rows, _ := tx.Query(ctx, sql, args...)
			found, err = pgx.CollectRows(rows, scan)
			return err
		})
		return found, err
	})
}

var selectEvents = postgres.EventsByID(`SELECT unnest($1::uuid[])`)

// rowsByID returns the erased events that a query finds by their ids.
func (s *survey) rowsByID(ctx context.Context, sql string) (map[uuid.UUID]*event.Event, error) {
	return once(s, "by id: "+sql, func() (map[uuid.UUID]*event.Event, error) {
		events, err := query(ctx, s, postgres.ScanEvent, sql, s.eventIDs())
		byID := map[uuid.UUID]*event.Event{}
		for _, e := range events {
			byID[e.ID] = e
		}
		return byID, err
	})
}

func (s *survey) lookAtEvents(ctx context.Context, r *RequestStatus) ([]Finding, error) {
	found, err := s.lookAtRows(ctx, r, selectEvents, "run `auditsink verify`, and the request again")
	if err != nil {
		return nil, err
	}
	return append(found, s.lookAtStops(r)...), nil
}

func (s *survey) lookAtLoadedEvents(ctx context.Context, r *RequestStatus) ([]Finding, error) {
	return s.lookAtRows(ctx, r, `SELECT `+postgres.EventColumns+` FROM audit.loaded_events WHERE event_id = ANY ($1)`, "run `auditsink archive unload`")
}

func (s *survey) lookAtRows(ctx context.Context, r *RequestStatus, sql, advice string) ([]Finding, error) {
	rows, err := s.rowsByID(ctx, sql)
	var holding []uuid.UUID
	for _, a := range r.amends {
		if e := rows[a.Event]; e != nil && s.holds(e, a) {
			holding = append(holding, a.Event)
		}
	}
	if len(holding) == 0 {
		return nil, err
	}
	return []Finding{findingf(Waiting, "%d rows hold a value again, such as that of event %s: %s", len(holding), holding[0], advice)}, err
}

func (s *survey) lookAtDeadLetters(ctx context.Context, r *RequestStatus) (found []Finding, err error) {
	whole, err := query(ctx, s, pgx.RowTo[uuid.UUID], `SELECT record_id FROM audit.dead_letters JOIN audit.amendments USING (record_id)
		WHERE key IS NOT NULL OR value IS NOT NULL OR headers <> '[]'`)
	if i := slices.IndexFunc(whole, func(id uuid.UUID) bool { return slices.Contains(r.letters, id) }); i >= 0 {
		found = append(found, findingf(Waiting, "dead letter %s has its bytes again: run the request again", whole[i]))
	}
	if count := s.outstandingCount(r, unsearchedLettersKey); count != "" {
		found = append(found, findingf(Waiting, "%s were not decrypted or decoded: %s, --field-keys and --registry-url", count, repeatAdvice))
	}
	if count := s.outstandingCount(r, doubtfulLettersKey); count != "" {
		found = append(found, findingf(OutOfReach, "%s doubtful ones were left: run the request again to list them, unless you have dealt with them", count))
	}
	return found, err
}

func (s *survey) unsearchedLetters(context.Context) []string {
	if s.plan == nil || s.plan.Unsearched == 0 {
		return nil
	}
	return []string{fmt.Sprintf("%d encrypted dead letters, which were not searched: set --field-keys", s.plan.Unsearched)}
}

// staleRelation is a table or an index whose statistics may hold what the orders removed.
type staleRelation struct {
	Name   string
	Stuck  bool
	Orders []uuid.UUID
}

func (s *survey) staleRelations(ctx context.Context) ([]staleRelation, error) {
	return query(ctx, s, pgx.RowToStructByPos[staleRelation], `SELECT relation, stuck, array_agg(amended_by) FROM audit.stale_statistics() GROUP BY 1, 2 ORDER BY 1, 2`)
}

func (r staleRelation) finding() Finding {
	if r.Stuck {
		return findingf(OutOfReach, "ANALYZE cannot replace those of %[1]s: have a superuser run DELETE FROM pg_statistic WHERE starelid = '%[1]s'::regclass", r.Name)
	}
	return findingf(Waiting, "%s has not been analyzed since: a running instance does that, and so does `auditsink redact --resume`", r.Name)
}

func (s *survey) lookAtStatistics(ctx context.Context, r *RequestStatus) (found []Finding, err error) {
	relations, err := s.staleRelations(ctx)
	orders := map[uuid.UUID]bool{}
	for _, by := range r.orders {
		orders[by] = true
	}
	for _, relation := range relations {
		if slices.ContainsFunc(relation.Orders, func(by uuid.UUID) bool { return orders[by] }) {
			found = append(found, relation.finding())
		}
	}
	return found, err
}

func (s *survey) refreshStatistics(ctx context.Context) error {
	s.statisticsErr = s.store.RefreshStatistics(ctx)
	return ctx.Err()
}

func (s *survey) staleStatistics(ctx context.Context) (left []string) {
	relations, err := s.staleRelations(ctx)
	if err := cmp.Or(s.statisticsErr, err); err != nil {
		left = append(left, fmt.Sprintf("Planner statistics: %v. Once that is mended, run `auditsink redact --resume`", err))
	}
	for _, relation := range relations {
		if relation.Stuck {
			left = append(left, "Planner statistics: "+relation.finding().Detail)
		}
	}
	return left
}

// decodedRows reports what REPLICA IDENTITY FULL adds to the write-ahead log, and who may have read it.
func (s *survey) decodedRows(ctx context.Context) []string {
	causes, err := query(ctx, s, pgx.RowTo[string], `
		SELECT 'the old row is in the write-ahead log, as audit.events has REPLICA IDENTITY FULL' WHERE current_setting('wal_level') = 'logical'
			AND EXISTS (SELECT FROM pg_inherits JOIN pg_class c ON c.oid = inhrelid WHERE inhparent = 'audit.events'::regclass AND relreplident = 'f')
		UNION ALL SELECT format('the reader of slot %I may keep what it was sent', slot_name) FROM pg_replication_slots WHERE database = current_database()`)
	if err != nil {
		causes = []string{fmt.Sprintf("could not look: %v", err)}
	}
	if len(causes) == 0 {
		return nil
	}
	return []string{"Logical decoding: " + strings.Join(causes, "; ")}
}
