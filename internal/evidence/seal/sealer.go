// Package seal moves signed statements from the queue into the ledger, and signs and
// publishes its checkpoints. Whoever runs the database may have edited it, so nothing
// read from Postgres is trusted until a signature has been verified.
package seal

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/topics"
)

// maxStatementsPerRound bounds the size of one sealing transaction.
const maxStatementsPerRound = 10_000

// Sealer runs in every instance that has a key. A lock in Postgres elects one
// of them for each round.
type Sealer struct {
	store     *postgres.Store
	signer    *ledger.Signer
	trusted   ledger.Keys
	operators ledger.Operators
	topic     topics.Checkpoints
	heartbeat time.Duration
	log       *slog.Logger

	// published is the newest checkpoint on the topic that a trusted key signed, and
	// publishedByUnknownKey the newest that any other key signed.
	published, publishedByUnknownKey *ledger.Checkpoint
	// lastRoundOK is false at start and after a failed round. The next round then signs a
	// checkpoint even if nothing is new, as the last may be unpublished.
	lastRoundOK bool
	// untrustedCount is how many queued statements the last round refused to seal.
	untrustedCount int64
	// last is the newest checkpoint that a round has signed or verified.
	last *ledger.Checkpoint
}

// New returns a sealer, and makes the store sign with the same key.
func New(s *config.Settings, store *postgres.Store, kafka *kgo.Client, log *slog.Logger) (*Sealer, error) {
	if s.Ledger.SigningKeyFile == "" {
		return nil, config.Missing("signing-key-file")
	}
	signer, err := ledger.LoadSigner(s.Ledger.SigningKeyFile)
	if err != nil {
		return nil, err
	}
	operators, err := ledger.LoadOperators(s.Ledger.OperatorKeys, s.Ledger.OperatorQuorum)
	if err != nil {
		return nil, err
	}
	trusted, err := signer.Public.LoadKeys(s.Ledger.TrustedKeys...)
	store.SignWith(signer)
	return &Sealer{
		store: store, signer: signer, trusted: trusted, operators: operators, heartbeat: s.Ledger.Heartbeat, log: log,
		topic: topics.Checkpoints{Client: kafka, Topic: s.Topics.Checkpoints},
	}, err
}

// Trusted returns the keys whose signatures the sealer accepts.
func (s *Sealer) Trusted() ledger.Keys { return s.trusted }

// round seals what is queued, and signs a checkpoint if there is something new
// or a heartbeat is due.
func (s *Sealer) round(ctx context.Context) error {
	if due, err := s.due(ctx); err != nil || !due {
		return err
	}
	force := !s.lastRoundOK
	s.lastRoundOK = false
	err := s.extend(ctx, func(tx pgx.Tx, h *head) (bool, error) {
		if err := s.checkForFork(ctx, tx, h); err != nil {
			return false, err
		}
		// Before the first checkpoint there is nothing to tell a forgery by, so whatever was
		// stored without a key is signed as it is found.
		if h.last == nil {
			if left, err := s.signUntrusted(ctx, tx); err != nil || left {
				return false, err
			}
		}
		statements, err := s.dequeueTrusted(ctx, tx, h)
		if err != nil {
			return false, err
		}
		if err := s.finishAdoptions(ctx, tx, statements); err != nil {
			return false, err
		}
		s.last = h.last
		return force || len(statements) > 0 || s.heartbeatDue(h.last), appendStatements(ctx, tx, h.tree, statements)
	})
	s.lastRoundOK = err == nil
	return err
}

// due reports whether a round has anything to do. It only reads Postgres, so an idle
// instance neither takes the lock nor reads the checkpoint topic.
func (s *Sealer) due(ctx context.Context) (due bool, err error) {
	err = s.store.View(ctx, "look at the ledger", func(tx pgx.Tx) error {
		note, err := postgres.LastCheckpoint(ctx, tx)
		if err != nil {
			return err
		}
		last, untrusted := s.trusted.OpenCheckpoint(note)
		if due = !s.lastRoundOK || untrusted != nil || s.heartbeatDue(last); due {
			return nil
		}
		s.last = last
		due = s.untrustedCount > 0 // a round recounts them, so that the metric falls once they are gone
		return tx.QueryRow(ctx, `SELECT $1 OR EXISTS (SELECT FROM audit.ledger_queue)`, due).Scan(&due)
	})
	return due, err
}

// heartbeatDue reports whether c is a heartbeat old, or that far in the future.
func (s *Sealer) heartbeatDue(c *ledger.Checkpoint) bool {
	return c == nil || time.Since(c.Time).Abs() >= s.heartbeat
}

// extend calls change in a transaction that holds the sealers' lock. If change returns
// true, it signs, stores and publishes a checkpoint of the resulting tree.
func (s *Sealer) extend(ctx context.Context, change func(pgx.Tx, *head) (sign bool, err error)) error {
	// The topic is read first, so that nothing on it is newer than the database
	// unless the database has gone back.
	if err := s.topic.ReadNew(ctx, s.observePublished); err != nil {
		return err
	}
	var signed *ledger.Checkpoint
	err := s.store.Update(ctx, "seal the ledger", func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtext('audit.ledger'))`); err != nil {
			return err
		}
		h, err := s.readHead(ctx, tx)
		if err != nil {
			return err
		}
		if sign, err := change(tx, h); err != nil || !sign {
			return err
		}
		if signed, err = s.signer.SignCheckpoint(h.ledgerID, h.era, h.tree); err != nil {
			return err
		}
		_, err = tx.Exec(ctx, `INSERT INTO audit.checkpoints (size, signed_at, note) VALUES ($1, $2, $3)`, signed.Size, signed.Time, signed.Note)
		return err
	})
	if err != nil || signed == nil {
		return err
	}
	// A crash here leaves a checkpoint unpublished. The next one covers it.
	if err := s.topic.Publish(ctx, signed); err != nil {
		return err
	}
	s.published, s.last = signed, signed
	return nil
}

// observePublished takes in a record of the checkpoint topic. It ignores one that is
// no checkpoint.
func (s *Sealer) observePublished(note string) {
	c, err := s.trusted.OpenCheckpoint(note)
	newest := &s.published
	if errors.Is(err, ledger.ErrUnknownKey) {
		newest = &s.publishedByUnknownKey
	}
	if c != nil && (*newest == nil || c.Compare(*newest) > 0) {
		*newest = c
	}
}
