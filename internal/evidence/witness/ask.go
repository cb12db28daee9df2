package witness

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/sourcegraph/conc/iter"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
)

// ErrNothingCosigned is for a witness that knows the origin, and has cosigned no tree of it.
var ErrNothingCosigned = errors.New("it says that it has cosigned nothing of this origin")

// Answer is what a witness says now: the newest tree that it has cosigned, or else an error.
type Answer struct {
	Witness *Witness
	Newest  *ledger.Checkpoint
	Err     error
}

// asker finds out where a witness stands. The protocol has no request for that, so it submits a
// checkpoint as continuing a tree of its own size. That never moves a witness on: it either names
// its size, or signs with the present time that this is still its newest tree.
type asker struct {
	store  *postgres.Store
	origin string
	// prepare makes a note of audit.checkpoints into the checkpoint to submit.
	prepare func(note string) (*ledger.Checkpoint, error)
}

// AskConfigured asks each of --witnesses about the database's ledger. It changes nothing.
func AskConfigured(ctx context.Context, s *config.Settings, store *postgres.Store) ([]Answer, error) {
	cosigners, err := newCosigners(s, store)
	if len(cosigners) == 0 {
		return nil, err
	}
	var head *ledger.Checkpoint
	if err := store.View(ctx, "read the checkpoint", func(tx pgx.Tx) (err error) {
		head, err = newestCheckpoint(ctx, tx)
		return err
	}); err != nil {
		return nil, err
	} else if head == nil {
		return nil, errors.New("nothing is signed yet")
	}
	var witnesses []*Witness
	for _, c := range cosigners {
		witnesses = append(witnesses, c.witness)
	}
	answers := asker{store, head.Origin(), func(note string) (*ledger.Checkpoint, error) {
		c, err := cosigners[0].trusted.OpenCheckpoint(note)
		if err != nil {
			return nil, err
		}
		return signUntimed(cosigners[0].signer, c)
	}}.askAll(ctx, witnesses)
	return answers, store.View(ctx, "compare the ledger with its witnesses", func(tx pgx.Tx) error { return markForks(ctx, tx, answers) })
}

// markForks gives an error to each answer whose tree the newest checkpoint does not continue.
func markForks(ctx context.Context, tx pgx.Tx, answers []Answer) error {
	head, err := newestCheckpoint(ctx, tx)
	if head == nil {
		return err
	}
	for i, answer := range answers {
		if answer.Newest == nil {
			continue
		}
		if _, extends, err := postgres.ProveExtends(ctx, tx, answer.Newest, head); err != nil {
			return err
		} else if !extends {
			answers[i].Err = fmt.Errorf("%w: the ledger does not continue the %d statements that it has cosigned", ErrFork, answer.Newest.Size)
		}
	}
	return nil
}

// asStored submits a checkpoint as it is, for an auditor, who cannot sign.
func asStored(note string) (*ledger.Checkpoint, error) {
	c, err := ledger.Keys(nil).OpenCheckpoint(note)
	if c == nil {
		return nil, err
	}
	return c, nil
}

// askAll asks the witnesses side by side. One with no URL gets an empty answer.
func (a asker) askAll(ctx context.Context, witnesses []*Witness) []Answer {
	return iter.Mapper[*Witness, Answer]{MaxGoroutines: len(witnesses)}.Map(witnesses, func(w **Witness) Answer {
		answer := Answer{Witness: *w}
		if answer.Witness.url != "" {
			answer.Newest, answer.Err = a.ask(ctx, answer.Witness)
		}
		return answer
	})
}

func (a asker) ask(ctx context.Context, w *Witness) (*ledger.Checkpoint, error) {
	var conflict *conflictError
	// A running instance may move the witness on between two requests.
	for range maxRequests + 1 {
		c, err := a.checkpointFor(ctx, w, conflict)
		if err != nil {
			return nil, err
		}
		newest, err := w.addCheckpoint(ctx, c.Size, nil, c)
		next, moved := errors.AsType[*conflictError](err)
		switch {
		case moved && next.size == 0:
			return nil, ErrNothingCosigned
		case moved:
			conflict = next
		case conflict != nil && errors.Is(err, errUnreachable):
			// The stored cosignature is known to be stale by now, so it must not stand in.
			return nil, fmt.Errorf("%w, and did not confirm them", conflict)
		default:
			return newest, err
		}
	}
	return nil, conflict
}

// checkpointFor returns a checkpoint of the size that the witness has named, or at first the one
// that it is most likely at.
func (a asker) checkpointFor(ctx context.Context, w *Witness, named *conflictError) (*ledger.Checkpoint, error) {
	var state State
	var note string
	err := a.store.View(ctx, "read the cosignatures", func(tx pgx.Tx) (err error) {
		if state, err = w.ReadState(ctx, tx, a.origin); err != nil {
			return err
		}
		if named == nil {
			note, err = postgres.LastCheckpoint(ctx, tx)
			return err
		}
		return tx.QueryRow(ctx, `SELECT coalesce((SELECT note FROM audit.checkpoints WHERE size = $1 AND starts_with(note, $2)
			ORDER BY checkpoint_id DESC LIMIT 1), '')`, named.size, a.origin+"\n").Scan(&note)
	})
	switch {
	case err != nil:
		return nil, err
	case state.cosigned != nil && (named == nil || named.size == state.Size):
		return state.cosigned, nil
	case named != nil && note == "":
		return nil, fmt.Errorf("%w: it says that it has cosigned %d statements, and the database has no such checkpoint", ErrFork, named.size)
	}
	c, err := a.prepare(note)
	if err != nil || c.Origin() != a.origin {
		return nil, fmt.Errorf("the database has no checkpoint of %s to show it", a.origin)
	}
	return c, nil
}
