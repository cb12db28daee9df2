package postgres

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

var errRollBack = errors.New("roll the trial back")

// refuseOversized makes dead letters of the events that exceed a limit of
// Postgres, as a rule that of an index which the owner has added. It returns
// cause if no event is to blame for it.
func (s *Store) refuseOversized(ctx context.Context, verdicts []event.Verdict, cause error) error {
	var stored []*event.Verdict
	for i := range verdicts {
		if v := &verdicts[i]; v.Disposition == event.Stored && v.Event != nil {
			stored = append(stored, v)
		}
	}
	oversized, err := s.findOversized(ctx, stored)
	if err != nil || len(oversized) == 0 {
		return errors.Join(cause, err)
	}
	// A server that is out of transaction ids gives the same code for any row. If
	// even a nearly empty event fails, the events are not at fault.
	bare := *oversized[0].Event
	bare.Source.ID, bare.Target.ID, bare.Message, bare.ResultCode = "-", "-", "", ""
	bare.Source.Meta, bare.Target.Meta, bare.Detail, bare.Extra = nil, nil, nil, nil
	if err := s.tryCopy(ctx, []*event.Event{&bare}); err != nil {
		return errors.Join(cause, err)
	}
	for _, v := range oversized {
		v.Event, v.Refusal = nil, tooLargeToStore()
	}
	return nil
}

func tooLargeToStore() *schemas.Refusal {
	return schemas.Refuse(schemas.ReasonTooLarge, "a value exceeds a limit of Postgres (SQLSTATE %s): see the indexes that were added to audit.events", codeLimitExceeded)
}

// findOversized halves the verdicts until it has those that fail on their own.
func (s *Store) findOversized(ctx context.Context, verdicts []*event.Verdict) ([]*event.Verdict, error) {
	events := make([]*event.Event, len(verdicts))
	for i, v := range verdicts {
		events[i] = v.Event
	}
	if err := s.tryCopy(ctx, events); code(err) != codeLimitExceeded {
		return nil, err
	}
	if len(verdicts) == 1 {
		return []*event.Verdict{verdicts[0]}, nil
	}
	first, err := s.findOversized(ctx, verdicts[:len(verdicts)/2])
	if err != nil {
		return nil, err
	}
	second, err := s.findOversized(ctx, verdicts[len(verdicts)/2:])
	return append(first, second...), err
}

// tryCopy returns the error that storing the events would give, and stores nothing.
func (s *Store) tryCopy(ctx context.Context, events []*event.Event) error {
	err := s.inTransaction(ctx, func(tx pgx.Tx) error {
		if err := CopyEvents(ctx, tx, "audit.events", events); err != nil {
			return err
		}
		return errRollBack
	})
	if errors.Is(err, errRollBack) {
		return nil
	}
	return err
}
