package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

// AnnounceOperators tells the commands which signatures this instance asks for.
func (s *Store) AnnounceOperators(ctx context.Context) error {
	_, err := s.pool.Exec(ctx, `INSERT INTO audit.operator_keys (keys, quorum) VALUES ($1, $2) ON CONFLICT (only_row) DO UPDATE SET keys = $1, quorum = $2`,
		s.operators.Keys.Lines(), s.operators.Quorum)
	return s.fail("announce the operator keys", err)
}

// announcedOperators returns what the instance that started last has announced.
func announcedOperators(ctx context.Context, tx pgx.Tx) (ledger.Operators, error) {
	var lines []string
	var quorum int
	if err := tx.QueryRow(ctx, `SELECT (SELECT keys FROM audit.operator_keys), coalesce((SELECT quorum FROM audit.operator_keys), 0)`).Scan(&lines, &quorum); err != nil {
		return ledger.Operators{}, err
	}
	keys, err := ledger.ParseKeys(lines)
	if err != nil {
		return ledger.Operators{}, fmt.Errorf("audit.operator_keys was edited (%w): restart an instance", err)
	}
	return ledger.NewOperators(keys, quorum)
}

// Operators returns those of the settings, or else those that the instances have announced. The
// latter are the database's word: they may make a command refuse something, but never accept it.
func (s *Store) Operators(ctx context.Context, tx pgx.Tx) (ledger.Operators, error) {
	if s.operators.Quorum > 0 {
		return s.operators, nil
	}
	return announcedOperators(ctx, tx)
}

// CheckOperator returns the error that queueing a guarded order would, for a command that has long
// work to do before it queues one.
func (s *Store) CheckOperator(ctx context.Context) error {
	return s.View(ctx, "check the operator's key", func(tx pgx.Tx) error {
		_, err := s.checkSigners(ctx, tx, s.operatorSigners)
		return err
	})
}

// checkSigners fails if the settings or the instances ask for operators' signatures and the signers
// can give none, or one that is unknown. It reports whether they are too few for a guarded order.
func (s *Store) checkSigners(ctx context.Context, tx pgx.Tx, signers []*ledger.Signer) (short bool, err error) {
	announced, err := announcedOperators(ctx, tx)
	if err != nil {
		return false, err
	}
	for _, asked := range []struct {
		ledger.Operators
		where string
	}{{s.operators, "--operator-keys"}, {announced, "the --operator-keys of the instance that started last"}} {
		if asked.Quorum == 0 {
			continue
		}
		if len(signers) == 0 {
			return false, errors.New("nothing was ordered, as the order needs an operator's signature: pass your key with --operator-key-file")
		}
		names := map[string]bool{}
		for _, signer := range signers {
			if !slices.Contains(asked.Keys.Lines(), signer.Public.Lines()[0]) {
				return false, fmt.Errorf("nothing was ordered, as the signature would be refused: the key of %s is not among %s", signer.Name(), asked.where)
			}
			names[signer.Name()] = true
		}
		short = short || len(names) < asked.Quorum
	}
	return short, nil
}

// ErrAwaitsApproval means that orders were queued with one of the two signatures that they need.
var ErrAwaitsApproval = errors.New("it waits for a second operator's signature, and has no effect until they have run `auditsink approve`")

// AwaitsApproval returns ErrAwaitsApproval if this process has queued such an order, or else nil.
func (s *Store) AwaitsApproval() error {
	switch n := s.unapproved.Load(); n {
	case 0:
		return nil
	case 1:
		return fmt.Errorf("the order is queued: %w", ErrAwaitsApproval)
	default:
		return fmt.Errorf("a request of %d orders is queued: %w", n, ErrAwaitsApproval)
	}
}
