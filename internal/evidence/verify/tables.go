package verify

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// batchIsStated is a condition on a row, b, that has a batch_id.
const batchIsStated = `(EXISTS (SELECT FROM audit.ledger l WHERE l.batch_id = b.batch_id) OR EXISTS (SELECT FROM audit.ledger_queue q WHERE q.batch_id = b.batch_id))`

// checkTables compares with the ledger the tables that repeat what it says.
func (r *verification) checkTables(ctx context.Context, tx pgx.Tx) error {
	if r.report.Problems > 0 {
		return nil // any fault in the ledger or the events would show again in each table
	}
	r.reportArchiveRows()
	for _, check := range []func(context.Context, pgx.Tx) error{
		r.checkIDs, r.checkBatches, r.checkAmendments, r.checkLoadedEvents, r.checkLedgerID, r.checkEventCount,
		r.checkCatalog, r.checkTokens, r.checkBatchOrder,
	} {
		if err := check(ctx, tx); err != nil {
			return err
		}
	}
	return nil
}

// mayRead reports whether the role may read a column. The roles of the API and of redactors could
// always run verify, and may not read all that an analyst may.
func mayRead(ctx context.Context, tx pgx.Tx, table, column string) (may bool, err error) {
	err = tx.QueryRow(ctx, `SELECT has_column_privilege($1::text, $2::text, 'SELECT')`, table, column).Scan(&may)
	return may, err
}

// mayCheck is mayRead, with a notice if the table has to be left out.
func (r *verification) mayCheck(ctx context.Context, tx pgx.Tx, table, column string) (bool, error) {
	may, err := mayRead(ctx, tx, table, column)
	if err == nil && !may {
		r.report.Notice("%s was not checked, as this role may not read it: an analyst's may", table)
	}
	return may, err
}

// checkRelations reports what could give this session other rows than it gives a reader.
func (r *verification) checkRelations(ctx context.Context, tx pgx.Tx) error {
	rows, _ := tx.Query(ctx, `SELECT oid::regclass::text, relkind IN ('r', 'p'), relrowsecurity FROM pg_class
		WHERE relnamespace = 'audit'::regnamespace AND relname = ANY ($1) OR oid IN (SELECT relid FROM pg_partition_tree('audit.events')) ORDER BY 1`,
		[]string{"events", "event_ids", "batches", "ledger", "ledger_queue", "checkpoints", "amendments", "loaded_events", "archives", "installation",
			"counts", "count_kinds", "uncounted", "counting", "batch_order"})
	var name string
	var table, policed bool
	if _, err := pgx.ForEachRow(rows, []any{&name, &table, &policed}, func() error {
		if !table {
			r.report.Find(nil, "%s is no table: a view or a foreign table can show each reader something else", name)
		} else if policed {
			r.report.Notice("%s has row security, so other roles may see fewer rows than were checked", name)
		}
		return nil
	}); err != nil {
		return err
	}
	var unique bool
	err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
		WHERE indrelid = 'audit.event_ids'::regclass AND attname = 'event_id' AND indnkeyatts = 1 AND indisunique AND indisvalid AND indpred IS NULL)`).Scan(&unique)
	if err == nil && !unique {
		r.report.Find(nil, "audit.event_ids has lost its primary key, so an event can be stored twice")
	}
	return err
}

// checkEventCount counts the events without an index. The readers find them through one, and a
// superuser can add a row while an index is switched off.
func (r *verification) checkEventCount(ctx context.Context, tx pgx.Tx) error {
	// Rolling back to the savepoint ends the settings.
	inner, err := tx.Begin(ctx)
	if err != nil {
		return err
	}
	if _, err := inner.Exec(ctx, `SET LOCAL enable_indexscan = off; SET LOCAL enable_indexonlyscan = off; SET LOCAL enable_bitmapscan = off`); err != nil {
		return err
	}
	var count int64
	from, to := r.bounds()
	if err := inner.QueryRow(ctx, `SELECT count(*) FROM audit.events WHERE `+timeInRange, from, to).Scan(&count); err != nil {
		return err
	}
	if read := r.rowsRead.Load(); count != read {
		r.report.Find(nil, "audit.events has %d rows, and its index by batch leads to %d: REINDEX it, and verify again to have them named", count, read)
	}
	return inner.Rollback(ctx)
}

// checkBatches reports the batches that claim events, and have no statement.
func (r *verification) checkBatches(ctx context.Context, tx pgx.Tx) error {
	rows, _ := tx.Query(ctx, `SELECT coalesce(batch_id, -1) FROM audit.batches b WHERE (events <> 0 OR octet_length(entries) > 0) AND NOT `+batchIsStated)
	var id int64
	_, err := pgx.ForEachRow(rows, []any{&id}, func() error {
		r.report.Find(nil, "batch %d has events and no statement: it was forged, or its statement was removed", id)
		return nil
	})
	return err
}

// checkLedgerID finds a changed id before a statement does. The analyst may not read it.
func (r *verification) checkLedgerID(ctx context.Context, tx pgx.Tx) error {
	if may, err := mayRead(ctx, tx, "audit.installation", "ledger_id"); err != nil || !may || r.ledgerID == uuid.Nil {
		return err
	}
	var same bool
	err := tx.QueryRow(ctx, `SELECT coalesce(bool_and(ledger_id = $1), false) FROM audit.installation`, r.ledgerID).Scan(&same)
	if err == nil && !same {
		r.report.Find(nil, "audit.installation does not name this ledger, %s", r.ledgerID)
	}
	return err
}

// checkAmendments compares audit.amendments, from which readers get an event's history, with the
// amend statements.
func (r *verification) checkAmendments(ctx context.Context, tx pgx.Tx) error {
	stated := map[uuid.UUID]*ledger.Amend{}
	for _, amends := range r.changes.amends {
		for _, a := range amends {
			stated[a.By] = a
		}
	}
	rows, _ := tx.Query(ctx, `SELECT amended_by, m.event_id, record_id, coalesce(array_replace(fields, NULL, ''), '{}'), coalesce(voided, false), i.event_time
		FROM audit.amendments m LEFT JOIN audit.event_ids i ON i.event_id = m.amended_by`)
	var by, target, letter pgtype.UUID
	var fields []string
	var voided bool
	var orderedAt pgtype.Timestamptz
	if _, err := pgx.ForEachRow(rows, []any{&by, &target, &letter, &fields, &voided, &orderedAt}, func() error {
		a := stated[by.Bytes]
		delete(stated, by.Bytes)
		slices.Sort(fields)
		switch {
		case a == nil && !target.Valid:
			if !r.erasedLetter(by.Bytes, letter.Bytes, orderedAt) {
				r.report.Find(nil, "audit.amendments has dead letter %s as erased, and the ledger has no such order", uuid.UUID(letter.Bytes))
			}
		case a == nil:
			r.report.AddEventFinding(target.Bytes, "has an amendment in audit.amendments that the ledger does not have")
		case a.Event != target.Bytes || letter.Valid || a.Void != voided || !slices.Equal(fields, slices.Sorted(maps.Keys(a.Fields))):
			r.report.AddEventFinding(a.Event, "has an amendment that was changed in audit.amendments")
		}
		return nil
	}); err != nil {
		return err
	}
	for _, a := range stated {
		r.report.AddEventFinding(a.Event, "has an amendment that is missing from audit.amendments, and so from its history")
	}
	return nil
}

// erasedLetter reports whether the own event by may be the order to erase a dead letter. An older
// version wrote no statement for that, so nothing more is known where the event was not read.
func (r *verification) erasedLetter(by, letter uuid.UUID, at pgtype.Timestamptz) bool {
	if t := r.orders.traces[by]; t != nil {
		return t.kind() == kindErasure && t.summary().TargetID == letter.String()
	}
	return at.Valid && (!r.inRange(at.Time) || slices.ContainsFunc(r.changes.drops, func(d indexedDrop) bool { return d.Covers(0, at.Time) }))
}

// checkLoadedEvents holds what `archive load` has brought back against the entries, which outlive
// the events.
func (r *verification) checkLoadedEvents(ctx context.Context, tx pgx.Tx) error {
	if may, err := r.mayCheck(ctx, tx, "audit.loaded_events", "event_id"); err != nil || !may {
		return err
	}
	const advice = "in audit.loaded_events is not as this ledger has it: it was forged, changed, or loaded from another log's archive. `auditsink archive unload` removes it"
	batchID := int64(-1)
	unseen := map[ledger.Entry]bool{}
	from, to := r.bounds()
	return postgres.EachRow(ctx, tx, `SELECT `+postgres.EventColumns+` FROM audit.loaded_events WHERE `+timeInRange+` ORDER BY batch_id`, []any{from, to},
		func(row pgx.CollectableRow) (*event.Event, error) {
			e, err := postgres.ScanEvent(row)
			if _, malformed := errors.AsType[*postgres.MalformedError](err); malformed {
				r.report.AddEventFinding(e.ID, advice)
				return nil, nil
			}
			return e, err
		}, func(e *event.Event) error {
			if e == nil {
				return nil
			}
			if e.BatchID != batchID {
				var raw []byte
				batchID = e.BatchID
				if err := tx.QueryRow(ctx, `SELECT (SELECT entries FROM audit.batches b WHERE batch_id = $1 AND `+batchIsStated+`)`, batchID).Scan(&raw); err != nil {
					return err
				}
				entries, _ := ledger.ParseEntries(raw) // the readers have checked them
				clear(unseen)
				for _, entry := range entries {
					unseen[entry] = true
				}
			}
			// A copy from an archive may lack a correction, but must not have the value that it replaced.
			entry, amends := ledger.EntryOf(e), r.changes.amends[e.ID]
			if !unseen[entry] || !amends.Authorise(e) || len(amends) > 0 && amends.Erase(e) {
				r.report.AddEventFinding(e.ID, advice)
			}
			delete(unseen, entry)
			return nil
		})
}
