package stamp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	// pollInterval is how often each job reads the state, and storeTimeout bounds a
	// transaction.
	pollInterval = time.Second
	storeTimeout = 5 * time.Second
	// retryAfter is the longest wait between rounds while every authority fails.
	retryAfter = 15 * time.Second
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
	st.lease = time.Duration(len(st.authorities))*s.Stamps.Timeout + storeTimeout
	return []func(context.Context) error{
		m.Background("stamp", pollInterval, st.lease, st.round),
		// A job of its own, so that a slow authority does not delay the pause.
		m.Background("watch-stamps", pollInterval, storeTimeout, w.round),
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
	var held bool
	if err := s.store.Update(ctx, "take the lease on stamping", func(tx pgx.Tx) (err error) {
		held, err = advanceLease(ctx, tx, now.fencingToken, s.lease)
		return err
	}); err != nil || !held {
		return err
	}

	// No connection is held from here. A crash leaves the lease to run out.
	t, failure := s.requestWithFailover(ctx, checkpoint.Note)
	var backoff time.Duration
	if failure != nil && ctx.Err() == nil {
		backoff = min(s.interval, retryAfter)
	}
	// An instance that is stopping still gives the lease back.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), storeTimeout)
	defer cancel()
	return errors.Join(failure, s.store.Update(ctx, "store the time stamp", func(tx pgx.Tx) error {
		if held, err := advanceLease(ctx, tx, now.fencingToken+1, backoff); err != nil || !held || t == nil {
			return err
		}
		_, err := tx.Exec(ctx, `INSERT INTO audit.stamps (size, stamped_at, note, token) VALUES ($1, $2, $3, $4)`,
			checkpoint.Size, t.Time.Truncate(time.Microsecond), checkpoint.Note, t.RawToken)
		return err
	}))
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
