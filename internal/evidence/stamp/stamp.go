package stamp

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Stamp is a checkpoint's note with its RFC 3161 token. In a bundle, Proof is the
// consistency proof from that checkpoint to the bundle's.
type Stamp struct {
	Checkpoint string         `json:"checkpoint"`
	Token      []byte         `json:"token"`
	Proof      tlog.TreeProof `json:"proof"`
}

// Opened is what a stamp attests: that a checkpoint existed at some time.
type Opened struct {
	Checkpoint *ledger.Checkpoint
	Time       time.Time
	// Authority is the subject of the signer's certificate, or empty if that is not at hand.
	Authority string
}

func (o *Opened) String() string {
	return fmt.Sprintf("%s existed by %s, says %q", o.Checkpoint, o.Time.UTC().Format(time.RFC3339), o.Authority)
}

// Open checks that the token stamps the checkpoint, and that its signer chains to one
// of the roots. With nil roots the chain is not checked, so anyone may have made the
// token.
func (s *Stamp) Open(roots *Roots) (*Opened, error) {
	// The checkpoint's signature is not verified, as it may be by a retired key. The
	// consistency proof is what ties the checkpoint to the log.
	checkpoint, err := ledger.Keys(nil).OpenCheckpoint(s.Checkpoint)
	if checkpoint == nil {
		return nil, fmt.Errorf("its checkpoint was changed: %w", err)
	}
	var t *token
	if roots == nil {
		t, err = parseToken(s.Token, s.Checkpoint, nil)
	} else {
		t, err = roots.verifyToken(s.Token, s.Checkpoint)
	}
	if err != nil {
		return nil, err
	}
	opened := &Opened{Checkpoint: checkpoint, Time: t.Time}
	if t.signer != nil {
		opened.Authority = t.signer.Subject.String()
	}
	return opened, nil
}

// Newest returns the last stamp that was stored, without a proof, and what it
// attests. It checks the stamp as Open does.
func Newest(ctx context.Context, store *postgres.Store, roots *Roots) (newest *Stamp, opened *Opened, err error) {
	if err := store.View(ctx, "read the time stamp", func(tx pgx.Tx) (err error) {
		newest, err = selectStamp(ctx, tx, `ORDER BY stamp_id DESC`)
		return err
	}); err != nil {
		return nil, nil, err
	}
	if newest == nil {
		return nil, nil, errors.New("nothing is time-stamped yet: see that `auditsink run` has --timestamp-urls, and read its log")
	}
	if opened, err = newest.Open(roots); err != nil {
		return nil, nil, fmt.Errorf("the newest time stamp: %w", err)
	}
	return newest, opened, nil
}

// ErrMismatch means that a stored stamp is invalid, or is of a tree that the ledger
// does not extend.
var ErrMismatch = errors.New("a time stamp does not match the ledger: run `auditsink verify --timestamp-roots FILE`")

// Earliest returns the first stamp that covers at least size statements, with its
// consistency proof to head, or nil if there is none yet.
func Earliest(ctx context.Context, tx pgx.Tx, size int64, head *ledger.Checkpoint) (*Stamp, error) {
	s, err := selectStamp(ctx, tx, `WHERE size BETWEEN $1 AND $2 ORDER BY size, stamp_id`, size, head.Size)
	if s == nil {
		return nil, err
	}
	opened, err := s.Open(nil)
	if err != nil || opened.Checkpoint.Size < size {
		return nil, ErrMismatch
	}
	s.Proof, err = proveConsistency(ctx, tx, opened.Checkpoint, head)
	return s, err
}

func selectStamp(ctx context.Context, tx pgx.Tx, which string, args ...any) (*Stamp, error) {
	s := new(Stamp)
	err := tx.QueryRow(ctx, `SELECT note, token FROM audit.stamps `+which+` LIMIT 1`, args...).Scan(&s.Checkpoint, &s.Token)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return s, nil
}

// proveConsistency returns the proof that head extends stamped, or ErrMismatch.
func proveConsistency(ctx context.Context, tx pgx.Tx, stamped, head *ledger.Checkpoint) (tlog.TreeProof, error) {
	proof, extends, err := postgres.ProveExtends(ctx, tx, stamped, head)
	if err == nil && !extends {
		return nil, ErrMismatch
	}
	return proof, err
}
