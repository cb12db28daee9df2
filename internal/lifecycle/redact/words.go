package redact

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/wordindex"
)

// awaitWordIndex waits until a running instance has taken the removed values' keys out of the index.
// The redactor may not write the index, or it could hide an event from searches and leave no record.
func (s *survey) awaitWordIndex(ctx context.Context) error {
	// One of an earlier version carries out orders, and never does this.
	const longest = 20 * time.Second
	err := waitForZero(ctx, s.store, min(s.stallTimeout, longest), `SELECT count(*) FROM (`+wordindex.Behind+`) behind`)
	// A role that was given its rights by hand may lack those on the index. staleWordIndex reports both.
	if errors.Is(err, errStalled) || postgres.IsDenied(err) {
		return nil
	}
	return err
}

const wordsAdvice = "it has not followed yet: a running instance of this version sees to that"

func (s *survey) lookAtWordIndex(ctx context.Context, r *RequestStatus) ([]Finding, error) {
	behind, err := query(ctx, s, pgx.RowTo[uuid.UUID], wordindex.Behind)
	if slices.ContainsFunc(behind, func(by uuid.UUID) bool { return slices.Contains(r.orders, by) }) {
		return []Finding{findingf(Waiting, wordsAdvice)}, err
	}
	return nil, err
}

func (s *survey) staleWordIndex(ctx context.Context) []string {
	switch behind, err := query(ctx, s, pgx.RowTo[uuid.UUID], wordindex.Behind); {
	case err != nil:
		return []string{"Word index: could not look: " + err.Error()}
	case len(behind) > 0:
		return []string{"Word index: " + wordsAdvice}
	}
	return nil
}
