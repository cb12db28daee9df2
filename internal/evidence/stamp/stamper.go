package stamp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/outside"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Jobs returns the job that stamps checkpoints, and the one that pauses ingestion when
// the newest stamp is too old. It returns none unless an authority is set.
func Jobs(s *config.Settings, store *postgres.Store, m *monitor.Monitor) ([]func(context.Context) error, error) {
	w := newWatcher(s, m)
	switch on := len(s.Stamps.Authorities) > 0; {
	case !on && s.Stamps.PauseAfter > 0:
		return nil, fmt.Errorf("--timestamp-pause-after needs an authority: %w", config.Missing("timestamp-urls"))
	case !on:
		return nil, nil
	case s.Stamps.Roots == "":
		return nil, fmt.Errorf("an authority's answers must be checked: %w", config.Missing("timestamp-roots"))
	case s.Ledger.SigningKeyFile == "":
		return nil, fmt.Errorf("only signed checkpoints are time-stamped: %w", config.Missing("signing-key-file"))
	}
	roots, err := LoadRoots(s.Stamps.Roots)
	if err != nil {
		return nil, err
	}
	signer, err := ledger.LoadSigner(s.Ledger.SigningKeyFile)
	if err != nil {
		return nil, err
	}
	w.stateReader = stateReader{store: store, roots: roots}
	if w.trusted, err = signer.Public.LoadKeys(s.Ledger.TrustedKeys...); err != nil {
		return nil, err
	}
	st := &stamper{stateReader: w.stateReader, interval: s.Stamps.Interval, log: m.Log.With("task", "stamp")}
	if st.authorities, err = newAuthorities(s.Stamps, roots); err != nil {
		return nil, err
	}
	st.lease = time.Duration(len(st.authorities))*s.Stamps.Timeout + outside.StoreTimeout
	return []func(context.Context) error{
		m.Background("stamp", outside.PollInterval, st.lease, st.round),
		// A job of its own, so that a slow authority does not delay the pause.
		m.Background("watch-stamps", outside.PollInterval, outside.StoreTimeout, w.round),
	}, nil
}

// stamper runs in every instance. A lease elects one of them for each stamp.
type stamper struct {
	stateReader
	authorities     []*authority
	interval, lease time.Duration
	log             *slog.Logger
	// failure is the error of this instance's last attempt. It is reported until any
	// instance gets a stamp.
	failure error
}

func (s *stamper) round(ctx context.Context) error {
	now, err := s.readState(ctx)
	if err != nil {
		return err
	}
	if now.stamped != nil && now.age < s.interval {
		s.failure = nil
	} else if now.leaseFree && now.unstamped != "" {
		s.failure = s.stamp(ctx, now)
	}
	return s.failure
}

// stamp takes the lease, has the newest checkpoint stamped, and stores the token. It
// does nothing if another instance took the lease first.
func (s *stamper) stamp(ctx context.Context, now state) error {
	checkpoint, err := s.trusted.OpenCheckpoint(now.unstamped)
	if err != nil {
		return fmt.Errorf("the newest checkpoint is left unstamped: %w", err)
	}
	if now.stamped != nil && checkpoint.Size < now.stamped.Size {
		return fmt.Errorf("%s is left unstamped, as it falls short of %s, which has a stamp: run `auditsink verify`", checkpoint, now.stamped)
	}
	lease := outside.Lease{
		Store: s.store, Name: "time stamp", Duration: s.lease, Backoff: min(s.interval, outside.RetryAfter),
		Advance: `UPDATE audit.stamp_lease SET turn = turn + 1, free_at = now() + $2::interval WHERE turn = $1`,
	}
	var t *token
	return lease.Hold(ctx, now.fencingToken, func() (err error) {
		t, err = s.requestWithFailover(ctx, checkpoint.Note)
		return err
	}, func(ctx context.Context, tx pgx.Tx, failure error) (err error) {
		if failure == nil {
			_, err = tx.Exec(ctx, `INSERT INTO audit.stamps (size, stamped_at, note, token) VALUES ($1, $2, $3, $4)`,
				checkpoint.Size, t.Time.Truncate(time.Microsecond), checkpoint.Note, t.der)
		}
		return err
	})
}

// requestWithFailover tries the authorities in order, and returns the first valid
// token.
func (s *stamper) requestWithFailover(ctx context.Context, note string) (*token, error) {
	var failures []error
	for _, a := range s.authorities {
		t, err := a.requestToken(ctx, note)
		switch {
		case err != nil && ctx.Err() != nil:
			return nil, err
		case err != nil && !a.failing:
			s.log.Warn("an authority gave no stamp", "authority", a.name, "error", err.Error())
		case err == nil && a.failing:
			s.log.Info("an authority gives stamps again", "authority", a.name)
		}
		if a.failing = err != nil; !a.failing {
			return t, nil
		}
		failures = append(failures, fmt.Errorf("%s: %w", a.name, err))
	}
	return nil, errors.Join(failures...)
}
