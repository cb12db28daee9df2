package redact

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/sink/postgres"
)

// errStalled means that the running instances made no progress for the whole stall timeout.
var errStalled = errors.New("nothing is moving: is `auditsink run` up?")

// errRefused means that the instances have made dead letters of orders.
var errRefused = errors.New("were refused, and will not be carried out")

// checkRole refuses a database role that may not order redactions.
func checkRole(ctx context.Context, store *postgres.Store) error {
	return store.View(ctx, "check the role", func(tx pgx.Tx) error {
		var role string
		var may bool
		err := tx.QueryRow(ctx, `SELECT current_user, has_function_privilege('audit.order_redaction(integer, jsonb, text)', 'EXECUTE')`).Scan(&role, &may)
		if err == nil && !may {
			return fmt.Errorf("role %q may not redact: connect as one that `auditsink migrate --redactor ROLE` has set up", role)
		}
		return err
	})
}

// awaitEarlierOrders waits until the orders of earlier commands are applied. Otherwise a
// command that is run again after a kill would queue the same orders twice.
func awaitEarlierOrders(ctx context.Context, store *postgres.Store, stallTimeout time.Duration) error {
	if err := waitForZero(ctx, store, stallTimeout, `SELECT audit.orders_waiting()`); err != nil {
		return fmt.Errorf("earlier orders are still waiting: %w", err)
	}
	return nil
}

// queue queues all the plan's orders in one transaction. It returns postgres.ErrAwaitsApproval if
// they then wait for a second operator.
func (p *Plan) queue(ctx context.Context, store *postgres.Store, stallTimeout time.Duration) error {
	var batches []int64
	var requests []*event.Request
	for _, step := range p.Steps {
		text, err := compactJSON(step.order)
		if err != nil {
			return err
		}
		batches = append(batches, step.order.Batch)
		requests = append(requests, &event.Request{Event: step.record, Redaction: &event.Authorised{Order: text}})
	}
	if len(requests) > 0 {
		if err := store.CheckOperator(ctx); err != nil {
			return err
		}
	}
	// Wait until the events are published. If an original reached the events topic after its
	// redacted version, compaction would keep the original.
	if err := waitForZero(ctx, store, stallTimeout, `SELECT count(*) FROM audit.positions WHERE pending_batches && $1`, batches); err != nil {
		return fmt.Errorf("nothing was ordered, as some of the events are not published yet: %w", err)
	}
	if err := store.Update(ctx, "order the changes", func(tx pgx.Tx) error { return store.QueueChanges(ctx, tx, requests) }); err != nil {
		return err
	}
	if err := store.AwaitsApproval(); err != nil {
		return fmt.Errorf("%w. After that, `auditsink redact --resume` sees it through", err)
	}
	return nil
}

// compactJSON encodes a value without HTML escaping, which would turn each <, > and & into six
// bytes.
func compactJSON(value any) (string, error) {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return strings.TrimSuffix(text.String(), "\n"), err
}

// checkSize refuses an order that is too large for the internal topic. The order is encoded
// twice, because it travels as a string inside a JSON request.
func checkSize(order *event.Order) error {
	text, err := compactJSON(order)
	if err == nil {
		text, err = compactJSON(text)
	}
	if err == nil && len(text) > maxOrderBytes {
		return fmt.Errorf("the names of its %d fields make an order of %d bytes, and the limit is %d: redact them in several runs, with --event and --field",
			len(order.Fields), len(text), maxOrderBytes)
	}
	return err
}

// awaitApplied waits until the orders are applied in Postgres and published to the events
// topic. It returns errRefused if some never will be.
func (p *Plan) awaitApplied(ctx context.Context, store *postgres.Store, stallTimeout time.Duration) error {
	records := make([]uuid.UUID, len(p.Steps))
	for i, step := range p.Steps {
		records[i] = step.order.By
	}
	err := waitForZero(ctx, store, stallTimeout, `SELECT cardinality($1::uuid[]) - count(*) FROM (SELECT amended_by FROM audit.amendments
		UNION ALL SELECT amended_by FROM audit.orders WHERE refusal IS NOT NULL) decided WHERE amended_by = ANY ($1)`, records)
	if err != nil {
		return err
	}
	var refused int
	var first string
	if err := store.View(ctx, "look for refused orders", func(tx pgx.Tx) error {
		return tx.QueryRow(ctx, `SELECT count(*), coalesce(min(refusal), '') FROM audit.orders WHERE amended_by = ANY ($1)`, records).Scan(&refused, &first)
	}); err != nil {
		return err
	}
	if refused > 0 {
		return fmt.Errorf("%d of %d orders %w: %s", refused, len(records), errRefused, terminal.Printable(first))
	}
	return waitForZero(ctx, store, stallTimeout, `SELECT count(*) FROM (`+postgres.EventsByID(`SELECT unnest($1::uuid[])`)+`) records
		JOIN audit.positions ON batch_id = ANY (pending_batches)`, records)
}

// awaitSealed waits until no amend statement is left in the ledger's queue.
func awaitSealed(ctx context.Context, store *postgres.Store, stallTimeout time.Duration) error {
	return waitForZero(ctx, store, stallTimeout, `SELECT count(*) FROM audit.ledger_queue WHERE `+postgres.Amends+` IS NOT NULL`)
}

// waitForZero polls a query until it returns 0. It returns errStalled if the count stays the
// same for stallTimeout.
func waitForZero(ctx context.Context, store *postgres.Store, stallTimeout time.Duration, count string, args ...any) error {
	for last, changed := int64(-1), time.Now(); ; time.Sleep(100 * time.Millisecond) {
		var left int64
		err := store.View(ctx, "wait for the running instances", func(tx pgx.Tx) error { return tx.QueryRow(ctx, count, args...).Scan(&left) })
		switch {
		case err != nil || left == 0:
			return err
		case left != last:
			last, changed = left, time.Now()
		case time.Since(changed) > stallTimeout:
			return errStalled
		}
	}
}
