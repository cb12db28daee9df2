package witness

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/outside"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	// refreshAfter is how often a witness is asked while the ledger does not grow.
	refreshAfter = time.Minute
	overdueAfter = 2 * outside.MaxClockSkew
)

// State is how far one witness has got in the present era, across all instances. The size and the
// time come from a verified cosignature. Failure and Forked are only what the database says.
type State struct {
	Name       string     `json:"name"`
	Size       int64      `json:"size"`
	CosignedAt *time.Time `json:"cosignedAt"`
	Failure    string     `json:"failure,omitempty"`
	Forked     bool       `json:"forked"`

	// cosigned is nil unless the stored note is valid.
	cosigned *ledger.Checkpoint
	// since is the time of cosigned, or else when the witness was first used.
	since time.Time
	// stored is false until the row exists. idle is how long its lease has been free, and is
	// negative while it is taken.
	stored bool
	turn   int64
	idle   time.Duration
}

func (s State) String() string {
	if s.CosignedAt == nil {
		return s.Name + " has cosigned nothing"
	}
	return fmt.Sprintf("%s cosigned %d statements at %s", s.Name, s.Size, s.CosignedAt.Format(time.RFC3339))
}

// Problem returns what is wrong with the witness, or nil.
func (s State) Problem() error {
	switch age := time.Since(s.since); {
	case s.Failure != "":
		return errors.New(s.Failure)
	case s.Forked:
		return ErrFork
	case age > overdueAfter:
		return fmt.Errorf("it has cosigned nothing for %s", age.Round(time.Second))
	}
	return nil
}

// ReadState returns the witness's state for an origin.
func (w *Witness) ReadState(ctx context.Context, tx pgx.Tx, origin string) (State, error) {
	s := State{Name: w.name, since: time.Now()}
	var note string
	var freeAt, now time.Time
	err := tx.QueryRow(ctx, `SELECT left(note, $3 + 1), left(failure, 500), forked, turn, free_at, since, clock_timestamp()
		FROM audit.cosignatures WHERE witness = $1 AND origin = $2`, w.id(), origin, maxNote,
	).Scan(&note, &s.Failure, &s.Forked, &s.turn, &freeAt, &s.since, &now)
	if errors.Is(err, pgx.ErrNoRows) {
		return s, nil
	}
	s.stored, s.idle = true, now.Sub(freeAt)
	if c, invalid := w.open(note); invalid == nil && c.Origin() == origin {
		s.cosigned, s.Size, s.CosignedAt, s.since = c, c.Size, &c.Time, c.Time
	}
	return s, err
}

// Await waits up to three seconds for the witnesses that are at work to cosign what is sealed now, and
// returns the size of that. It returns 0 if no witness is at work, or if time runs out.
func Await(ctx context.Context, store *postgres.Store) (cosigned int64, err error) {
	var sealed *ledger.Checkpoint
	for deadline := time.Now().Add(3 * time.Second); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		var behind bool
		err := store.View(ctx, "wait for the witnesses", func(tx pgx.Tx) (err error) {
			if sealed == nil {
				if sealed, err = newestCheckpoint(ctx, tx); sealed == nil {
					return err
				}
			}
			rows, _ := tx.Query(ctx, `SELECT note FROM audit.cosignatures WHERE origin = $1 AND failure = '' AND free_at > now() - $2::interval`,
				sealed.Origin(), 2*refreshAfter)
			var note string
			_, err = pgx.ForEachRow(rows, []any{&note}, func() error {
				c := parseUnverified(note)
				behind, cosigned = behind || c == nil || c.Size < sealed.Size, sealed.Size
				return nil
			})
			return err
		})
		if err != nil || !behind {
			return cosigned, err
		}
	}
	return 0, nil
}

// newestCheckpoint returns nil if there is none. It checks no signature.
func newestCheckpoint(ctx context.Context, tx pgx.Tx) (*ledger.Checkpoint, error) {
	note, err := postgres.LastCheckpoint(ctx, tx)
	c, _ := ledger.Keys(nil).OpenCheckpoint(note)
	return c, err
}
