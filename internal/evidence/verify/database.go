package verify

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/internal/platform/progress"
	"github.com/auditsink/auditsink/sink/postgres"
)

// readers is how many connections read events side by side.
const readers = 3

// sessionSettings make a query fail where a policy would hide rows, and keep out any function or
// operator that a role's search_path would put before Postgres's own.
const sessionSettings = `SET LOCAL row_security = off; SET LOCAL search_path = pg_catalog, pg_temp; `

// Options say what to verify, and against what.
type Options struct {
	Keys ledger.Keys
	filter.Range
	// Saved are checkpoints that the auditor kept, and Published those on the topic. Both
	// must be read before the database is, or a newer one would look like a rollback.
	Saved, Published []*ledger.Checkpoint
	Orders           OrderOptions
	Meter            *progress.Meter
	// ExtraCheck, if set, runs in the same snapshot once the ledger and the events are
	// checked.
	ExtraCheck Check
}

// Check adds its findings to the report of a database.
type Check func(context.Context, pgx.Tx, *Report) error

// InTurn returns a check that runs the checks, up to the first error.
func InTurn(checks ...Check) Check {
	return func(ctx context.Context, tx pgx.Tx, report *Report) error {
		for _, check := range checks {
			if err := check(ctx, tx, report); err != nil {
				return err
			}
		}
		return nil
	}
}

func (o *Options) inRange(t time.Time) bool {
	return (o.From.IsZero() || !t.Before(o.From.Time)) && (o.To.IsZero() || t.Before(o.To.Time))
}

// bounds returns From and To as SQL arguments, null for no bound.
func (o *Options) bounds() (from, to *time.Time) {
	if !o.From.IsZero() {
		from = &o.From.Time
	}
	if !o.To.IsZero() {
		to = &o.To.Time
	}
	return from, to
}

const timeInRange = `($1::timestamptz IS NULL OR event_time >= $1) AND ($2::timestamptz IS NULL OR event_time < $2)`

// ErrNothingSigned is for a log that has only ever run without a key.
var ErrNothingSigned = errors.New("nothing in this log is signed, so there is nothing to check it against: give `auditsink run` a --signing-key-file")

// verification is the state of one call of Database or Ledger.
type verification struct {
	Options
	report *Report
	// changes are the statements that are not about a batch.
	changes changes
	orders  *Orders
	// chunks carries batches from the walk through the ledger to the readers.
	chunks chan []statedBatch

	// ledgerID and sealedSize are what the walk has found.
	ledgerID   uuid.UUID
	sealedSize int64
	// These are for checkTables. The readers fill in ids, rowsRead and the archive rows' state.
	ids      *idSums
	rowsRead atomic.Int64
	archives []*archiveRow

	standby bool
	// ahead is the largest external checkpoint that a standby has not reached, if any.
	ahead *ledger.Checkpoint
	// beforeKeys is set on a standby that is behind, and has no checkpoint by a given key.
	// It may predate those keys, so there a signature by another key is no finding.
	beforeKeys bool
	// follower is set if the walk is for a copy of the events, and not for audit.events.
	follower *Follower
}

// Database verifies the log in one snapshot, beside live ingestion. An error
// means that it could not finish; the report then holds what it had found.
func Database(ctx context.Context, store *postgres.Store, options Options) (*Report, error) {
	r := &verification{Options: options, report: new(Report), ids: newIDSums(), chunks: make(chan []statedBatch)}
	r.orders = NewOrders(r.report, r.Keys, r.Orders)
	err := store.View(ctx, "verify", func(tx pgx.Tx) error {
		// A dropped partition vanishes even from an open snapshot, so the lock keeps retention
		// waiting until the verification ends.
		if _, err := tx.Exec(ctx, sessionSettings+`LOCK TABLE audit.events IN ACCESS SHARE MODE`); err != nil {
			return err
		}
		snapshot, err := r.exportSnapshot(ctx, tx)
		if err != nil {
			return err
		}
		for _, step := range []func(context.Context, pgx.Tx) error{r.checkRelations, r.readChanges, r.readArchiveRows} {
			if err := step(ctx, tx); err != nil {
				return err
			}
		}
		jobs := []func(context.Context) error{func(ctx context.Context) error {
			defer close(r.chunks)
			if err := r.walk(ctx, tx); err != nil {
				return err
			}
			if err := r.findDuplicateStatements(ctx, tx); err != nil {
				return err
			}
			return r.findEventsNotInLedger(ctx, tx)
		}}
		for i := range readers {
			jobs = append(jobs, func(ctx context.Context) error { return r.checkChunks(ctx, store, snapshot, i == 0) })
		}
		if err := monitor.Together(ctx, jobs...); err != nil {
			return err
		}
		err = r.checkTables(ctx, tx)
		if r.orders.Finish(WholeLedger); err != nil || r.ExtraCheck == nil || r.beforeKeys {
			return err
		}
		return r.ExtraCheck(ctx, tx, r.report)
	})
	return r.report, r.conclude(err)
}

// exportSnapshot returns the name of tx's snapshot, and notes whether the server is a standby.
func (r *verification) exportSnapshot(ctx context.Context, tx pgx.Tx) (snapshot string, err error) {
	if err = tx.QueryRow(ctx, `SELECT pg_export_snapshot()`).Scan(&snapshot); err == nil {
		r.standby, err = postgres.IsStandby(ctx, tx)
	}
	return snapshot, err
}

// conclude adds to the report, and to the walk's error, what the walk could not show.
func (r *verification) conclude(err error) error {
	if len(r.Saved)+len(r.Published) == 0 {
		r.report.Notice("no checkpoint from outside the database was compared, so a cut tail or a rollback would not show: set --kafka-brokers, or pass --checkpoint")
	}
	if r.standby {
		r.report.Notice("this server is a standby: what it has not replayed yet was not checked, be it a new event or a change to an old one")
	}
	if r.ahead != nil {
		err = errors.Join(err, fmt.Errorf("the ledger ends short of %s, which may be lag or a cut tail: %w", r.ahead, postgres.ErrStandbyBehind))
	}
	return err
}

// inSnapshot runs fn on another connection, in the snapshot that the walk has exported.
func inSnapshot(ctx context.Context, store *postgres.Store, snapshot, operation string, fn func(pgx.Tx) error) error {
	return store.View(ctx, operation, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, fmt.Sprintf(`SET TRANSACTION SNAPSHOT '%s'; %s`, strings.ReplaceAll(snapshot, "'", ""), sessionSettings)); err != nil {
			return err
		}
		return fn(tx)
	})
}

// checkChunks is one of the readers. It checks the events of the batches that the walk
// sends, in the walk's snapshot. The first reader goes through audit.event_ids before that.
func (r *verification) checkChunks(ctx context.Context, store *postgres.Store, snapshot string, first bool) error {
	return inSnapshot(ctx, store, snapshot, "read the events", func(tx pgx.Tx) error {
		if first {
			if err := r.subtractStoredIDs(ctx, tx); err != nil {
				return err
			}
		}
		// Without statistics the planner may prefer to scan a whole partition for each chunk.
		if _, err := tx.Exec(ctx, `SET LOCAL enable_seqscan = off`); err != nil {
			return err
		}
		for chunk := range r.chunks {
			if err := r.checkChunk(ctx, tx, chunk); err != nil {
				return err
			}
		}
		return nil
	})
}

// findDuplicateStatements reports the batches that have more than one statement. A
// copied statement has a valid signature, and would have its events counted twice.
func (r *verification) findDuplicateStatements(ctx context.Context, tx pgx.Tx) error {
	rows, _ := tx.Query(ctx, `SELECT batch_id FROM (SELECT batch_id FROM audit.ledger UNION ALL SELECT batch_id FROM audit.ledger_queue) stated
		WHERE batch_id IS NOT NULL GROUP BY batch_id HAVING count(*) > 1`)
	var id int64
	_, err := pgx.ForEachRow(rows, []any{&id}, func() error {
		r.report.Find(nil, "batch %d has more than one statement: one was copied or forged", id)
		return nil
	})
	return err
}

// findEventsNotInLedger reports the events whose batch has no statement.
func (r *verification) findEventsNotInLedger(ctx context.Context, tx pgx.Tx) error {
	from, to := r.bounds()
	rows, _ := tx.Query(ctx, `SELECT coalesce(event_id, '00000000-0000-0000-0000-000000000000') FROM audit.events e WHERE `+timeInRange+`
		AND NOT EXISTS (SELECT FROM audit.ledger l WHERE l.batch_id = e.batch_id)
		AND NOT EXISTS (SELECT FROM audit.ledger_queue q WHERE q.batch_id = e.batch_id)`, from, to)
	var id uuid.UUID
	_, err := pgx.ForEachRow(rows, []any{&id}, func() error {
		r.report.AddEventFinding(id, "is in no batch of the ledger: it was forged, or its batch's statement was removed")
		return nil
	})
	return err
}
