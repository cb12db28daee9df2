package retention

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/hold"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/wordindex"
)

// audit.drop_month fails with one of these SQLSTATEs when the month has to wait for a later
// run.
const (
	codeKept             = "AS001"
	codeLockNotAvailable = "55P03"
)

// Month is a month of audit.events that is older than --retention, or one of the lake that is older
// than --lake-retention.
type Month struct {
	From   time.Time `json:"from"`
	Events int64     `json:"events"`
	// Kept is the reason why the month was not dropped, or empty.
	Kept string `json:"kept,omitempty"`
}

func (m *Month) String() string { return m.From.Format("2006-01") }

func (m *Month) to() time.Time { return m.From.AddDate(0, 1, 0) }

func (m *Month) held() bool { return strings.HasPrefix(m.Kept, "it is under hold") }

func (m *Month) keepFor(h *hold.Hold) {
	if m.Kept = fmt.Sprint("it is under hold ", h.ID); h.Note != "" {
		m.Kept += " (" + h.Note + ")"
	}
}

// holdsOn returns the holds in force whose range reaches into the month.
func (m *Month) holdsOn(holds hold.List) hold.List {
	return holds.InForce().Where(func(h *hold.Hold) bool { return h.Overlaps(m.From, m.to()) })
}

// describe returns a text that changes with anything that the holds cover or say.
func describe(holds hold.List) string {
	var text strings.Builder
	for _, h := range holds {
		fmt.Fprintln(&text, h.ID, h.Event, h.Note, h.Detail())
	}
	return text.String()
}

func (r *Runner) dropMonths(ctx context.Context, cutoff time.Time, result *Result, dry bool) error {
	holds, err := r.review(ctx)
	if err != nil {
		return err
	}
	r.forgetHeld(holds)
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
		if err := r.unlessHeld(&m, false, func() error { return r.dropMonth(ctx, &m, holds, dry) }); err != nil {
			errs = append(errs, fmt.Errorf("month %s: %w", &m, err))
		}
		result.Months = append(result.Months, m)
	}
}

type heldMonth struct {
	from   time.Time
	inLake bool
}

// forgetHeld forgets which months were held, if the holds have changed since.
func (r *Runner) forgetHeld(holds hold.List) {
	if inForce := describe(holds.InForce()); r.held == nil || inForce != r.heldBy {
		r.held, r.heldBy = map[heldMonth]Month{}, inForce
	}
}

// unlessHeld calls drop, unless an earlier run has found the month held.
func (r *Runner) unlessHeld(m *Month, inLake bool, drop func() error) error {
	key := heldMonth{m.From, inLake}
	if known, found := r.held[key]; found {
		*m = known
	} else if err := drop(); err != nil {
		m.Kept = "an error got in the way"
		return err
	} else if m.held() {
		r.held[key] = *m
	}
	return nil
}

func (r *Runner) dropMonth(ctx context.Context, m *Month, holds hold.List, dry bool) error {
	// The database's word is enough to keep a month, and costs far less than the checks that follow.
	if err := r.db.View(ctx, "check a month", func(tx pgx.Tx) error { return r.askDatabase(ctx, tx, m, holds) }); err != nil || m.Kept != "" {
		return err
	}
	view, err := r.awaitLake(ctx, m)
	if err != nil || m.Kept != "" {
		return err
	}
	checked, err := r.checkMonth(ctx, m, m.holdsOn(holds))
	if err == nil && m.Kept == "" && view != nil {
		checked.inLake, err = view.size, checked.checkLakeHas(ctx, view)
	}
	if err != nil || m.Kept != "" {
		return err
	}
	var rechecked *int64
	if r.archiver != nil {
		archived, err := r.archiver.Recheck(ctx, checked.indexes)
		if err != nil {
			return err
		}
		if rechecked = &archived; len(checked.indexes) > 0 && archived <= slices.Max(checked.indexes) {
			m.Kept = "some of its events are not archived yet"
			return nil
		}
	}
	if dry {
		return nil
	}
	if holds, err = r.reviewAgain(ctx, checked, r.checkSignedPolicy); err != nil || m.Kept != "" {
		return err
	}
	err = r.db.Update(ctx, "drop a month", func(tx pgx.Tx) error { return r.drop(ctx, tx, checked, holds, rechecked) })
	switch refusal, _ := errors.AsType[*pgconn.PgError](err); {
	case errors.Is(err, errKept):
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

const holdsChanged = "the holds have just changed"

// askDatabase counts the month's events, and sets m.Kept if the database shows a reason to keep it.
func (r *Runner) askDatabase(ctx context.Context, tx pgx.Tx, m *Month, holds hold.List) error {
	const inMonth = `FROM audit.events WHERE event_time >= $1 AND event_time < $2`
	if err := tx.QueryRow(ctx, `SELECT count(*) `+inMonth, m.From, m.to()).Scan(&m.Events); err != nil {
		return err
	}
	for _, h := range m.holdsOn(holds) {
		var held bool
		where := h.Match.AddTo(&filter.Where{Args: []any{m.From, m.to(), h.From, h.To}})
		if err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT `+inMonth+` AND event_time <@ tstzrange($3, $4) AND `+where.SQL()+`)`, where.Args...).Scan(&held); err != nil {
			return fmt.Errorf("look for the events of hold %d: %w", h.ID, err)
		}
		if held {
			m.keepFor(h)
			return nil
		}
	}
	for _, h := range holds.InForce() {
		if h.Uncarried && !h.PlacedAt.Before(m.From) && h.PlacedAt.Before(m.to()) {
			m.Kept = fmt.Sprintf("it has the own event of hold %d, which no running instance has carried over into the ledger yet", h.ID)
			return nil
		}
	}
	return tx.QueryRow(ctx, `SELECT coalesce(audit.why_kept($1, CASE WHEN $2 THEN
		(SELECT coalesce(max(end_seq), 0) FROM audit.archives WHERE verified_at IS NOT NULL) END), '')`, m.From, r.archiver != nil).Scan(&m.Kept)
}

// drop drops the month, and queues its signed statement and its own event, in one transaction.
// The statement covers just the events that were checked, whatever the database removes.
// After a crash that follows the commit, the next run writes the tombstones.
func (r *Runner) drop(ctx context.Context, tx pgx.Tx, checked *monthCheck, holds hold.List, rechecked *int64) error {
	m := checked.month
	if err := wordindex.DropMonth(ctx, tx, m.From, m.to()); err != nil {
		return err
	}
	// From the drop to the commit, all other users of audit.events are blocked. The idle
	// timeout ends the transaction if this process freezes.
	if _, err := tx.Exec(ctx, `SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = '2s'`); err != nil {
		return err
	}
	drop := &ledger.Drop{
		From: m.From, To: m.to(), BeforeBatch: checked.beforeBatch, Time: event.Now(), Sealed: checked.sealed,
		Unarchived: rechecked == nil, Holds: placingEvents(holds.InForce()), Lake: checked.inLake,
	}
	if err := tx.QueryRow(ctx, `SELECT events, archived FROM audit.drop_month($1, $2)`, m.From, rechecked).Scan(&m.Events, &drop.Archived); err != nil {
		return err
	}
	// The function has locked the table, so a hold that is not there now comes after the drop.
	if err := keepForNewHold(ctx, tx, m, holds); err != nil {
		return err
	}
	if err := r.keepIfLakeFellBehind(ctx, tx, checked); err != nil {
		return err
	}
	switch {
	case m.Kept != "":
		return errKept
	case m.Events != checked.events:
		m.Kept = fmt.Sprintf("the ledger had %d of its events when it was checked: a late event has just come, or `auditsink verify` names what is wrong", checked.events)
		return errKept
	}
	if rechecked != nil {
		drop.Archived = *rechecked
	}
	drop.Archived = min(max(drop.Archived, 0), r.ledger.tree.Size())

	return r.record(ctx, tx, ledger.Statement{Drop: drop}, event.Own(r.by, "EVENTS_DROPPED", "RETENTION", m.String(), map[string]string{
		"events": formatInt(m.Events), "beforeBatch": formatInt(drop.BeforeBatch),
		"keep": r.settings.Retention.Keep.String(), "archived": fmt.Sprint(rechecked != nil),
	}))
}

// placingEvents returns the ids of the own events that placed the holds.
func placingEvents(holds hold.List) []uuid.UUID {
	ids := []uuid.UUID{}
	for _, h := range holds {
		if h.Event != uuid.Nil {
			ids = append(ids, h.Event)
		}
	}
	return ids
}

// keepForNewHold returns errKept if audit.holds has a hold that is not among the known ones.
func keepForNewHold(ctx context.Context, tx pgx.Tx, m *Month, known hold.List) error {
	var found bool
	err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.holds WHERE event_id <> ALL ($1) AND event_id IS NOT NULL)`, placingEvents(known)).Scan(&found)
	if found {
		m.Kept, err = holdsChanged, errKept
	}
	return err
}

// record queues a drop's signed statement and its own event.
func (r *Runner) record(ctx context.Context, tx pgx.Tx, drop ledger.Statement, own *schemas.AuditEventV1) error {
	ledgerID, err := postgres.LedgerID(ctx, tx)
	if err != nil {
		return err
	}
	var batch pgx.Batch
	if err := r.db.QueueStatement(&batch, ledgerID, drop); err != nil {
		return err
	}
	if err := tx.SendBatch(ctx, &batch).Close(); err != nil {
		return err
	}
	return r.db.QueueOwn(ctx, tx, own)
}
