package witness

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/evidence/outside"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/sink/postgres"
)

const leaseDuration = maxRequests*requestTimeout + outside.StoreTimeout

// Jobs returns a job for each of --witnesses, so that a slow one does not delay the others.
func Jobs(s *config.Settings, store *postgres.Store, m *monitor.Monitor) (jobs []func(context.Context) error, err error) {
	cosigners, err := newCosigners(s, store)
	for _, c := range cosigners {
		jobs = append(jobs, m.Background("witness "+c.witness.name, outside.PollInterval, leaseDuration, c.round))
	}
	m.Registry.MustRegister(
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "auditsink_cosignature_age_seconds", Help: "The longest time since a witness last cosigned. 0 with no witness set.",
		}, func() (oldest float64) {
			for _, c := range cosigners {
				oldest = max(oldest, float64(time.Now().Unix()-c.cosignedAt.Load()))
			}
			return oldest
		}),
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "auditsink_witnesses_forked", Help: "Witnesses that say they have cosigned a tree which the ledger does not continue.",
		}, func() (count float64) {
			for _, c := range cosigners {
				if c.forked.Load() {
					count++
				}
			}
			return count
		}))
	return jobs, err
}

func newCosigners(s *config.Settings, store *postgres.Store) (cosigners []*cosigner, err error) {
	witnesses, err := Configured(s)
	if len(witnesses) == 0 {
		return nil, err
	}
	if s.Ledger.SigningKeyFile == "" {
		return nil, fmt.Errorf("only signed checkpoints are cosigned: %w", config.Missing("signing-key-file"))
	}
	signer, err := ledger.LoadSigner(s.Ledger.SigningKeyFile)
	if err != nil {
		return nil, err
	}
	trusted, err := signer.Public.LoadKeys(s.Ledger.TrustedKeys...)
	if err != nil {
		return nil, err
	}
	for _, w := range witnesses {
		c := &cosigner{witness: w, store: store, signer: signer, trusted: trusted}
		c.cosignedAt.Store(time.Now().Unix())
		cosigners = append(cosigners, c)
	}
	return cosigners, nil
}

// cosigner has one witness cosign the newest checkpoint. It runs in every instance, and a lease
// elects one of them for each request.
type cosigner struct {
	witness *Witness
	store   *postgres.Store
	signer  *ledger.Signer
	trusted ledger.Keys

	// failure is the error of this instance's last request. It is reported until there is a
	// cosignature from after failedAt, so that no edit of the table hides it.
	failure  error
	failedAt time.Time
	// These are read by the metrics. cosignedAt is in Unix seconds.
	cosignedAt atomic.Int64
	forked     atomic.Bool
}

func (c *cosigner) round(ctx context.Context) error {
	head, now, err := c.read(ctx)
	if err != nil || head == nil {
		return err
	}
	c.cosignedAt.Store(now.since.Unix())
	if now.cosigned != nil && now.cosigned.Time.After(c.failedAt) && now.Failure == "" {
		c.failure = nil
	}
	upToDate := now.cosigned != nil && now.cosigned.Tree() == head.Tree() && now.Failure == "" && now.idle < refreshAfter
	if now.idle >= 0 && !upToDate {
		if err := c.cosign(ctx, head, &now); err != nil {
			c.failure, c.failedAt = err, time.Now()
		}
	}
	c.forked.Store(now.Forked || errors.Is(c.failure, ErrFork))
	if c.failure != nil {
		return c.failure
	}
	return now.Problem()
}

// read returns the newest checkpoint, if there is one, and the state of its origin. It creates the
// lease's row on first use.
func (c *cosigner) read(ctx context.Context) (head *ledger.Checkpoint, now State, err error) {
	var untrusted error
	err = c.store.View(ctx, "look at the cosignatures", func(tx pgx.Tx) error {
		note, err := postgres.LastCheckpoint(ctx, tx)
		if err != nil || note == "" {
			return err
		}
		if head, untrusted = c.trusted.OpenCheckpoint(note); untrusted == nil {
			now, err = c.witness.ReadState(ctx, tx, head.Origin())
		}
		return err
	})
	if untrusted != nil {
		return nil, now, fmt.Errorf("the newest checkpoint is not sent to witnesses: %w", untrusted)
	}
	if err == nil && head != nil && !now.stored {
		err = c.store.Update(ctx, "begin cosigning", func(tx pgx.Tx) error {
			_, err := tx.Exec(ctx, `INSERT INTO audit.cosignatures (witness, origin) VALUES ($1, $2) ON CONFLICT DO NOTHING`, c.witness.id(), head.Origin())
			return err
		})
	}
	return head, now, err
}

// cosign takes the lease, asks the witness, and stores the outcome. It updates now on success.
func (c *cosigner) cosign(ctx context.Context, head *ledger.Checkpoint, now *State) error {
	lease := outside.Lease{
		Store: c.store, Name: "cosignature", Duration: leaseDuration, Backoff: outside.RetryAfter, Row: []any{c.witness.id(), head.Origin()},
		Advance: `UPDATE audit.cosignatures SET turn = turn + 1, free_at = now() + $2::interval WHERE turn = $1 AND witness = $3 AND origin = $4`,
	}
	var cosigned *ledger.Checkpoint
	return lease.Hold(ctx, now.turn, func() (err error) {
		if cosigned, err = c.request(ctx, now.Size, head); err == nil {
			c.failure, *now = nil, State{since: cosigned.Time}
		}
		return err
	}, func(ctx context.Context, tx pgx.Tx, failure error) (err error) {
		if failure == nil {
			_, err = tx.Exec(ctx, `UPDATE audit.cosignatures SET note = $3, failure = '', forked = false WHERE witness = $1 AND origin = $2`,
				c.witness.id(), head.Origin(), cosigned.Note)
			return err
		}
		// An outage that follows a fork does not replace it.
		_, err = tx.Exec(ctx, `UPDATE audit.cosignatures SET failure = $3, forked = $4 WHERE witness = $1 AND origin = $2 AND ($4 OR NOT forked)`,
			c.witness.id(), head.Origin(), terminal.Printable(failure.Error()), errors.Is(failure, ErrFork))
		return err
	})
}

// request has head cosigned. old is the size that the witness is thought to be at. If that is
// wrong, as after a crash or a lost answer, the witness names the right one.
func (c *cosigner) request(ctx context.Context, old int64, head *ledger.Checkpoint) (cosigned *ledger.Checkpoint, err error) {
	untimed, err := signUntimed(c.signer, head)
	if err != nil {
		return nil, err
	}
	old = min(old, head.Size)
	for range maxRequests {
		var proof tlog.TreeProof
		if err := c.store.View(ctx, "prove consistency", func(tx pgx.Tx) (err error) {
			_, proof, err = postgres.ProveConsistency(ctx, tx, old, head.Tree())
			return err
		}); err != nil {
			return nil, err
		}
		cosigned, err = c.witness.addCheckpoint(ctx, old, proof, untimed)
		conflict, ok := errors.AsType[*conflictError](err)
		if !ok {
			break
		}
		if old = conflict.size; old > head.Size {
			return nil, fmt.Errorf("%w: it says that it has cosigned %d statements, and the ledger has %d", ErrFork, old, head.Size)
		}
	}
	return cosigned, err
}

// signUntimed signs a checkpoint again, in the form for witnesses. c must have been verified.
func signUntimed(signer *ledger.Signer, c *ledger.Checkpoint) (*ledger.Checkpoint, error) {
	signed, err := signer.SignNote(c.UntimedText())
	untimed := *c
	untimed.Note = string(signed)
	return &untimed, err
}
