package stamp

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// state is how far stamping has got, across all instances.
type state struct {
	// stamped is the checkpoint of the newest stamp, or nil if none holds.
	stamped *ledger.Checkpoint
	// age is that stamp's, or else the time since stamping was turned on.
	age time.Duration
	// unstamped is the newest checkpoint's note, unless that has a stamp.
	unstamped string
	// turn is the lease's, and free says whether it can be taken.
	fencingToken int64
	leaseFree    bool
}

// observer reads the state for one job.
type stateReader struct {
	store   *postgres.Store
	roots   *Roots
	trusted ledger.Keys

	// The verdict on the newest stamp is kept until another comes.
	verifiedNote string
	stamped      *ledger.Checkpoint
	stampedAt    time.Time
}

func (o *stateReader) readState(ctx context.Context) (s state, err error) {
	err = o.store.View(ctx, "look at the time stamps", func(tx pgx.Tx) error { return o.read(ctx, tx, &s) })
	if !errors.Is(err, pgx.ErrNoRows) {
		return s, err
	}
	err = o.store.Update(ctx, "begin time stamping", func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `INSERT INTO audit.stamp_lease DEFAULT VALUES ON CONFLICT DO NOTHING`); err != nil {
			return err
		}
		return o.read(ctx, tx, &s)
	})
	return s, err
}

func (o *stateReader) read(ctx context.Context, tx pgx.Tx, s *state) error {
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
	if note != o.verifiedNote {
		if err := o.verifyNewest(ctx, tx, note); err != nil {
			return err
		}
	}
	if s.stamped, s.age = o.stamped, now.Sub(since); s.stamped != nil {
		// All instances share the database's clock, but only the token's time is signed.
		s.age = max(now.Sub(storedAt), time.Since(o.stampedAt)-maxClockSkew)
	}
	return nil
}

// judge checks the newest stamp, so that a made-up row cannot put off the next.
func (o *stateReader) verifyNewest(ctx context.Context, tx pgx.Tx, note string) error {
	var der []byte
	if err := tx.QueryRow(ctx, `SELECT (SELECT token FROM audit.stamps WHERE note = $1)`, note).Scan(&der); err != nil {
		return err
	}
	o.verifiedNote, o.stamped = note, nil
	checkpoint, untrusted := o.trusted.OpenCheckpoint(note)
	if t, err := o.roots.verifyToken(der, note); err == nil && untrusted == nil {
		o.stamped, o.stampedAt = checkpoint, t.Time
	}
	return nil
}

// moveLease holds the lease for a while, if it is still at that turn.
func advanceLease(ctx context.Context, tx pgx.Tx, fencingToken int64, duration time.Duration) (moved bool, err error) {
	tag, err := tx.Exec(ctx, `UPDATE audit.stamp_lease SET turn = turn + 1, free_at = now() + $2::interval WHERE turn = $1`, fencingToken, duration)
	return tag.RowsAffected() == 1, err
}
