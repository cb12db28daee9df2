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
	"github.com/auditsink/auditsink/sink/postgres"
)

// ErrStalled means that no instance is working on what was waited for.
var errStalled = errors.New("nothing is moving: is `auditsink run` up?")

// CheckRole refuses a database role that may not order redactions.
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

// AwaitEarlier waits for the orders of an earlier command, so that running a
// command again after a kill does not give them twice.
func awaitEarlierOrders(ctx context.Context, store *postgres.Store, stallTimeout time.Duration) error {
	if err := waitForZero(ctx, store, stallTimeout, `SELECT audit.orders_waiting()`); err != nil {
		return fmt.Errorf("earlier orders are still waiting: %w", err)
	}
	return nil
}

// Queue gives all the plan's orders, or none.
func (p *Plan) queue(ctx context.Context, store *postgres.Store, stallTimeout time.Duration) error {
	var batches []int64
	var orders pgx.Batch
	for _, step := range p.Steps {
		text, err := compactJSON(step.order)
		if err != nil {
			return err
		}
		batches = append(batches, step.order.Batch)
		orders.Queue(`SELECT audit.order_redaction($1, $2, $3)`, event.RequestVersion, step.record, text)
	}
	// An event that reached the topic after its own redaction would undo it.
	if err := waitForZero(ctx, store, stallTimeout, `SELECT count(*) FROM audit.positions WHERE pending_batches && $1`, batches); err != nil {
		return fmt.Errorf("nothing was ordered, as some of the events are not published yet: %w", err)
	}
	return store.Update(ctx, "order the changes", func(tx pgx.Tx) error { return tx.SendBatch(ctx, &orders).Close() })
}

// compactJSON leaves <, > and & as they are, which would take six bytes each.
func compactJSON(value any) (string, error) {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return strings.TrimSuffix(text.String(), "\n"), err
}

// checkSize measures an order as it travels: as a string within JSON.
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

// Await waits until the orders are carried out in Postgres and on the events topic.
func (p *Plan) awaitApplied(ctx context.Context, store *postgres.Store, stallTimeout time.Duration) error {
	records := make([]uuid.UUID, len(p.Steps))
	for i, step := range p.Steps {
		records[i] = step.order.By
	}
	err := waitForZero(ctx, store, stallTimeout, `SELECT cardinality($1::uuid[]) - count(*) FROM audit.amendments WHERE amended_by = ANY ($1)`, records)
	if err != nil {
		return err
	}
	return waitForZero(ctx, store, stallTimeout, `SELECT count(*) FROM (`+postgres.EventsByID(`SELECT unnest($1::uuid[])`)+`) records
		JOIN audit.positions ON batch_id = ANY (pending_batches)`, records)
}

// await waits until a count is 0, for as long as it keeps changing.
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
