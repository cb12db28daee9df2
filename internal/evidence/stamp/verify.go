package stamp

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/sink/postgres"
)

// storedStamp is a row of audit.stamps. Whoever runs the database may have dropped the
// table's constraints, so selectStamps allows for any value.
type storedStamp struct {
	ID, Size int64
	// Micros is stamped_at in Unix microseconds, or 0 if that is out of range.
	Micros int64
	Note   string
	Token  []byte
}

const selectStamps = `SELECT coalesce(stamp_id, 0), coalesce(size, -1),
	CASE WHEN stamped_at BETWEEN '1970-01-01Z' AND '9999-01-01Z' THEN (extract(epoch FROM stamped_at) * 1000000)::bigint ELSE 0 END,
	coalesce(note, ''), token FROM audit.stamps ORDER BY stamp_id`

// coverage summarises the valid stamps.
type coverage struct {
	count       int64
	first, last time.Time
	longestGap  time.Duration
	// furthest is the latest of those that cover the most statements.
	furthest *Opened
}

func (s *coverage) add(o *Opened) {
	if s.count++; s.count == 1 {
		s.first, s.last, s.furthest = o.Time, o.Time, o
	}
	if o.Time.After(s.last) {
		s.longestGap, s.last = max(s.longestGap, o.Time.Sub(s.last)), o.Time
	}
	if o.Checkpoint.Size >= s.furthest.Checkpoint.Size {
		s.furthest = o
	}
}

// Verify checks every stored stamp against the roots, and against the report's
// verified checkpoint. With nil roots it only notes that stamps were not checked. It
// is meant as verify.Options.ExtraCheck.
func (r *Roots) Verify(ctx context.Context, tx pgx.Tx, report *verify.Report) error {
	if r == nil {
		var count int64
		err := tx.QueryRow(ctx, `SELECT count(*) FROM audit.stamps`).Scan(&count)
		if count > 0 {
			report.Notice("%d time stamps were not checked: pass --timestamp-roots", count)
		}
		return err
	}
	var valid coverage
	if err := postgres.EachRow(ctx, tx, selectStamps, nil, pgx.RowToStructByPos[storedStamp], func(stored storedStamp) error {
		opened, err := r.checkRow(ctx, tx, stored, report)
		if opened != nil {
			valid.add(opened)
		}
		return err
	}); err != nil {
		return err
	}
	if valid.count == 0 {
		report.Notice("no time stamp vouches for this log")
		return nil
	}
	report.Notice("the log is time-stamped up to statement %d of %d: %s", valid.furthest.Checkpoint.Size, report.Checkpoint.Size, valid.furthest)
	// A deleted stamp shows only as a later first stamp or a longer gap.
	report.Notice("%d time stamps hold, the first of %s, and at most %s apart", valid.count, valid.first.UTC().Format(time.RFC3339), valid.longestGap.Round(time.Second))
	return nil
}

// checkRow returns what a valid stamp attests. For an invalid one it adds a finding,
// and returns nil.
func (r *Roots) checkRow(ctx context.Context, tx pgx.Tx, stored storedStamp, report *verify.Report) (*Opened, error) {
	opened, err := (&Stamp{Checkpoint: stored.Note, Token: stored.Token}).Open(r)
	switch {
	case err != nil:
		report.Find(nil, "time stamp %d: %v", stored.ID, err)
		return nil, nil
	case stored.Size != opened.Checkpoint.Size || stored.Micros != opened.Time.UnixMicro():
		report.Find(nil, "time stamp %d: its size or its time was changed", stored.ID)
		return nil, nil
	case report.Checkpoint == nil:
		report.Find(nil, "time stamp %d: it is of %s, and no checkpoint of this log holds", stored.ID, opened.Checkpoint)
		return nil, nil
	}
	if _, err = proveConsistency(ctx, tx, opened.Checkpoint, report.Checkpoint); errors.Is(err, ErrMismatch) {
		report.Find(nil, "time stamp %d: the ledger does not continue %s, which was stamped: the log was cut or rewritten, or the stamp is another log's", stored.ID, opened.Checkpoint)
		return nil, nil
	}
	return opened, err
}
