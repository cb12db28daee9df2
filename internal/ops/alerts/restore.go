package alerts

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype/zeronull"

	"github.com/auditsink/auditsink/internal/model/position"
)

// A restore or a failover takes the job back, together with its state. The alerts that it had fired since
// are in Kafka, and come back like any event. The job must not fire them again as it goes through the
// same events, which the refill may have stored in another order.
//
// So whenever Postgres may have lost commits, the job first waits until all alerts in Kafka are stored.
// Those that are later than the last one that this database has fired are the recovered ones, and
// repeats.go compares each new alert with them.

// recovery says which alerts were recovered: those fired after one time, and until another.
type recovery struct {
	after, until time.Time
	// at is when they were found, and zero if none ever were.
	at time.Time
}

// restore is what an instance knows of whether Postgres has lost commits. The zero value knows nothing.
type restore struct {
	// awaited is the refill, and the own events that were on their way.
	awaited *barrier
	// last is what it has read last since then.
	last *shared
	// recovered is a cache, or nil.
	recovered *recovered
}

// continues reports whether s follows on from what this instance has read before. A database that was
// replaced by a copy within one server has the same incarnation, and shows by going backwards.
func (j *job) continues(s *shared) bool {
	last := j.last
	if last == nil || s.incarnation != last.incarnation || s.place < last.place || s.firedUntil.Before(last.firedUntil) {
		j.last = nil
		return false
	}
	j.last = &shared{incarnation: s.incarnation, place: s.place, firedUntil: s.firedUntil}
	return true
}

// resume reports whether the job may go on.
func (j *job) resume(ctx context.Context, s *shared) (resumed bool, err error) {
	if j.continues(s) {
		return true, nil
	}
	if j.silence = nil; j.awaited == nil || j.awaited.incarnation != s.incarnation {
		j.awaited, err = j.newBarrier(ctx, s, func(p position.Partition) int64 {
			if p.Topic == j.internalTopic {
				return p.End
			}
			return p.RefillTo()
		})
		if err != nil {
			return false, err
		}
	}
	if passed, err := j.awaited.passed(ctx, j.store); err != nil || !passed {
		return false, err
	}
	var found int
	err = j.store.Update(ctx, "look for recovered alerts", func(tx pgx.Tx) (err error) {
		if s, err = lockShared(ctx, tx); err != nil {
			return err
		}
		if s.incarnation != j.awaited.incarnation || s.digest != j.rules.Digest {
			return errNotNow
		}
		var until time.Time
		err = tx.QueryRow(ctx, `SELECT count(*), max(fired_at) FROM audit.alerts WHERE fired_at > $1`, s.firedUntil).Scan(&found, (*zeronull.Timestamptz)(&until))
		if err != nil {
			return err
		}
		if j.awaited.refill {
			s.progress.Refilled(s.now)
		}
		if found > 0 {
			// The backup may be from a time when the alerts of an earlier restore still mattered.
			if !j.matters(s.recovery, s.now) {
				s.recovery.after = s.firedUntil
			}
			s.recovery.until, s.recovery.at, s.firedUntil = until, s.now, until
		}
		return s.save(ctx, tx)
	})
	if err != nil {
		return false, err
	}
	if found > 0 {
		j.log.Warn("recovered alerts that Postgres had lost, which will not fire again", "count", found)
	}
	j.restore = restore{last: s}
	return true, nil
}

// matters reports whether an event of that time can still belong to a recovered alert.
// The day is for events from the future.
func (j *job) matters(r recovery, t time.Time) bool {
	var longest time.Duration
	for _, rule := range j.rules.Rules {
		longest = max(longest, rule.Within)
	}
	return !r.at.IsZero() && t.Before(r.at.Add(24*time.Hour).Add(j.lateness).Add(longest))
}
