package retention

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// audit.drop_month fails with one of these SQLSTATEs when the month has to wait for a later
// run.
const (
	codeKept             = "AS001"
	codeLockNotAvailable = "55P03"
)

// Month is a partition of audit.events that is older than --retention.
type Month struct {
	From   time.Time `json:"from"`
	Events int64     `json:"events"`
	// Kept is the reason why the month was not dropped, or empty.
	Kept string `json:"kept,omitempty"`
}

func (m *Month) String() string { return m.From.Format("2006-01") }

func (m *Month) to() time.Time { return m.From.AddDate(0, 1, 0) }

func (m *Month) held() bool { return strings.HasPrefix(m.Kept, "it is under hold") }

func (r *Runner) dropMonths(ctx context.Context, cutoff time.Time, result *Result, dry bool) error {
	var errs []error
	for after := (time.Time{}); ; {
		// Months are found by their rows and not in the catalog. That skips an empty partition
		// that was just created for a batch that is about to be stored.
		var earliest *time.Time
		if err := r.db.View(ctx, "list the months", func(tx pgx.Tx) error {
			return tx.QueryRow(ctx, `SELECT min(event_time) FROM audit.events WHERE event_time >= $1`, after).Scan(&earliest)
		}); err != nil || earliest == nil {
			return errors.Join(append(errs, err)...)
		}
		year, month, _ := earliest.UTC().Date()
		m := Month{From: time.Date(year, month, 1, 0, 0, 0, 0, time.UTC)}
		if after = m.to(); after.After(cutoff) {
			return errors.Join(errs...)
		}
		if err := r.dropMonth(ctx, &m, dry); err != nil {
			m.Kept = "an error got in the way"
			errs = append(errs, fmt.Errorf("month %s: %w", &m, err))
		}
		result.Months = append(result.Months, m)
	}
}

func (r *Runner) dropMonth(ctx context.Context, m *Month, dry bool) error {
	// This check comes first, so that the archive files of a month that is kept anyway are not
	// read.
	if err := r.db.View(ctx, "check a month", func(tx pgx.Tx) error {
		err := tx.QueryRow(ctx, `SELECT coalesce(audit.why_kept($1, CASE WHEN $3 THEN
				(SELECT coalesce(max(end_seq), 0) FROM audit.archives WHERE verified_at IS NOT NULL) END), ''),
			(SELECT count(*) FROM audit.events WHERE event_time >= $1 AND event_time < $2)`, m.From, m.to(), r.archiver != nil).Scan(&m.Kept, &m.Events)
		if err == nil && m.Kept == "" {
			m.Kept, err = heldByMeaning(ctx, tx, m)
		}
		return err
	}); err != nil || m.Kept != "" {
		return err
	}
	var rechecked *int64
	if r.archiver != nil {
		archived, err := r.archiver.Recheck(ctx, m.From, m.to())
		if err != nil {
			return err
		}
		rechecked = &archived
	}
	if dry {
		return nil
	}
	// Reading the files can take hours, and a failover in that time may have lost a hold.
	if err := r.checkNoHoldLost(ctx); err != nil {
		return err
	}
	err := r.db.Update(ctx, "drop a month", func(tx pgx.Tx) error { return r.drop(ctx, tx, m, rechecked) })
	switch refusal, _ := errors.AsType[*pgconn.PgError](err); {
	case refusal != nil && refusal.Code == codeKept:
		m.Kept = refusal.Message
	case refusal != nil && refusal.Code == codeLockNotAvailable:
		m.Kept = "a query is reading audit.events"
	case err != nil:
		return err
	default:
		r.log.Info("dropped a month", "month", m.String(), "events", m.Events)
	}
	return nil
}

// drop drops the month, and queues its signed statement and its own event, in one transaction.
// After a crash that follows the commit, the next run writes the tombstones.
func (r *Runner) drop(ctx context.Context, tx pgx.Tx, m *Month, rechecked *int64) error {
	ledgerID, err := postgres.LedgerID(ctx, tx)
	if err != nil {
		return err
	}
	// From the drop to the commit, all other users of audit.events are blocked. The idle
	// timeout ends the transaction if this process freezes.
	if _, err := tx.Exec(ctx, `SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = '2s'`); err != nil {
		return err
	}
	drop := &ledger.Drop{From: m.From, To: m.to()}
	if err := tx.QueryRow(ctx, `SELECT events, before_batch, archived FROM audit.drop_month($1, $2)`, m.From, rechecked).
		Scan(&m.Events, &drop.BeforeBatch, &drop.Archived); err != nil {
		return err
	}
	var batch pgx.Batch
	if err := r.db.QueueStatement(&batch, ledgerID, ledger.Statement{Drop: drop}); err != nil {
		return err
	}
	if err := tx.SendBatch(ctx, &batch).Close(); err != nil {
		return err
	}
	return r.db.QueueOwn(ctx, tx, event.Own(r.by, "EVENTS_DROPPED", "RETENTION", m.String(), map[string]string{
		"events": formatInt(m.Events), "beforeBatch": formatInt(drop.BeforeBatch),
		"keep": r.settings.Retention.Keep.String(), "archived": fmt.Sprint(rechecked != nil),
	}))
}
