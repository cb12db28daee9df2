package notify

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/sink/follow"
	"github.com/auditsink/auditsink/sink/postgres"
)

// overdue is how long an alert may wait without a failure before that is a problem too.
const overdue = 5 * time.Minute

// State is what the database says of a receiver.
type State struct {
	Name string `json:"name"`
	// Waiting counts the alerts that it has yet to accept, and Failing those of them that were tried.
	Waiting int64 `json:"waiting"`
	Failing int64 `json:"failing"`
	// DelaySeconds is how long the oldest has waited.
	DelaySeconds int64 `json:"delaySeconds"`
	// Failure names the alert that has failed most often, and why it did the last time.
	Failure string `json:"failure,omitempty"`

	// registered is set if it has its lease and its place.
	registered bool
	// unattended is set if batches have long waited to be searched for its alerts.
	unattended bool
}

// Problem says what needs attention, if anything does.
func (s State) Problem() error {
	switch {
	case s.Failing > 0:
		return fmt.Errorf("%d of %d waiting alerts have failed, and will be tried again; %s", s.Failing, s.Waiting, terminal.Printable(s.Failure))
	case !s.registered:
		return errors.New("no instance has started with this receiver")
	case s.unattended:
		return fmt.Errorf("no instance has looked for its alerts for over %s", overdue)
	case s.DelaySeconds > int64(overdue.Seconds()):
		return fmt.Errorf("%d alerts wait, the oldest for %d s: it is slow, or no instance runs with it", s.Waiting, s.DelaySeconds)
	}
	return nil
}

// States returns the state of the receivers, and of any other for which alerts wait, in order of name.
func States(ctx context.Context, store *postgres.Store, receivers []Receiver) (states []State, err error) {
	err = store.View(ctx, "look at the webhooks", func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, `SELECT DISTINCT receiver FROM audit.deliveries`)
		names, err := pgx.CollectRows(rows, pgx.RowTo[string])
		if err != nil {
			return err
		}
		for _, r := range receivers {
			names = append(names, r.Name)
		}
		slices.Sort(names)
		for _, name := range slices.Compact(names) {
			state, err := readState(ctx, tx, name)
			if err == nil {
				state.registered, err = isRegistered(ctx, tx, name)
			}
			if err == nil {
				state.unattended, err = isUnattended(ctx, tx, name)
			}
			if err != nil {
				return err
			}
			states = append(states, state)
		}
		return nil
	})
	return states, err
}

func readState(ctx context.Context, tx pgx.Tx, name string) (State, error) {
	s := State{Name: name}
	err := tx.QueryRow(ctx, `SELECT count(*), count(*) FILTER (WHERE attempts > 0),
			greatest(0, extract(epoch FROM now() - min(queued_at)))::bigint,
			coalesce((SELECT format('alert %s, try %s: %s', alert_id, attempts, failure) FROM audit.deliveries
				WHERE receiver = $1 AND attempts > 0 ORDER BY attempts DESC, due_at DESC LIMIT 1), '')
		FROM audit.deliveries WHERE receiver = $1`, name).Scan(&s.Waiting, &s.Failing, &s.DelaySeconds, &s.Failure)
	return s, err
}

func isUnattended(ctx context.Context, tx pgx.Tx, name string) (bool, error) {
	place, err := follow.Place(ctx, tx, taskName(name))
	if err != nil {
		return false, err
	}
	batches, _, err := follow.After(ctx, tx, place, 1)
	return len(batches) > 0 && time.Since(batches[0].StoredAt) > overdue, err
}
