package stamp

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/outside"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// state is how far stamping has got, across all instances.
type state struct {
	// stamped is the checkpoint of the newest stamp. It is nil if there is no stamp, or if
	// the newest is invalid.
	stamped *ledger.Checkpoint
	// age is the newest stamp's age. If stamped is nil, it is the time since stamping was
	// turned on.
	age time.Duration
	// unstamped is the newest checkpoint's note, unless that has a stamp.
	unstamped string
	// fencingToken is the lease's column turn, which grows with each change of the lease.
	// leaseFree says whether the lease can be taken.
	fencingToken int64
	leaseFree    bool
}

// stateReader reads the state from Postgres. Each job has its own.
type stateReader struct {
	store   *postgres.Store
	roots   *Roots
	trusted ledger.Keys

	// These cache the result of verifyNewest until there is a newer stamp.
	verifiedNote string
	stamped      *ledger.Checkpoint
	stampedAt    time.Time
}

// readState returns the state, and creates the lease's row on first use.
func (r *stateReader) readState(ctx context.Context) (s state, err error) {
	err = r.store.View(ctx, "look at the time stamps", func(tx pgx.Tx) error { return r.read(ctx, tx, &s) })
	if !errors.Is(err, pgx.ErrNoRows) {
		return s, err
	}
	err = r.store.Update(ctx, "begin time stamping", func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `INSERT INTO audit.stamp_lease DEFAULT VALUES ON CONFLICT DO NOTHING`); err != nil {
			return err
		}
		return r.read(ctx, tx, &s)
	})
	return s, err
}

func (r *stateReader) read(ctx context.Context, tx pgx.Tx, s *state) error {
	var now, since, storedAt time.Time
	var note string
	if err := tx.QueryRow(ctx, `SELECT clock_timestamp(), since, turn, free_at <= clock_timestamp(),
			coalesce(s.note, ''), coalesce(s.stored_at, since), coalesce(c.note, '')
		FROM audit.stamp_lease
		LEFT JOIN (SELECT note, stored_at FROM audit.stamps ORDER BY stamp_id DESC LIMIT 1) s ON true
		LEFT JOIN (SELECT note FROM audit.checkpoints ORDER BY checkpoint_id DESC LIMIT 1) c
			ON NOT EXISTS (SELECT FROM audit.stamps WHERE stamps.note = c.note COLLATE "C")`,
	).Scan(&now, &since, &s.fencingToken, &s.leaseFree, &note, &storedAt, &s.unstamped); err != nil {
		return err
	}
	if note != r.verifiedNote {
		if err := r.verifyNewest(ctx, tx, note); err != nil {
			return err
		}
	}
	if s.stamped, s.age = r.stamped, now.Sub(since); s.stamped != nil {
		// All instances share the database's clock, but only the token's time is signed.
		s.age = max(now.Sub(storedAt), time.Since(r.stampedAt)-outside.MaxClockSkew)
	}
	return nil
}

// verifyNewest verifies the newest stamp, so that a forged row can neither delay the
// next stamp nor end a pause.
func (r *stateReader) verifyNewest(ctx context.Context, tx pgx.Tx, note string) error {
	var der []byte
	if err := tx.QueryRow(ctx, `SELECT (SELECT token FROM audit.stamps WHERE note = $1)`, note).Scan(&der); err != nil {
		return err
	}
	r.verifiedNote, r.stamped = note, nil
	checkpoint, untrusted := r.trusted.OpenCheckpoint(note)
	if t, err := r.roots.verifyToken(der, note); err == nil && untrusted == nil {
		r.stamped, r.stampedAt = checkpoint, t.Time
	}
	return nil
}
