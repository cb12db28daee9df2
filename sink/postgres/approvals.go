package postgres

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// Unapproved is an order that waits in the outbox for a second operator.
type Unapproved struct {
	event.Request
	// Summary is the text that an approval signs.
	Summary string
	// Problem says why ingestion would refuse it even with an approval. It can then only be withdrawn.
	Problem error

	row int64
}

// UnapprovedOrders returns the orders that wait for a second operator, oldest first. It leaves out
// a row that is no order at all, which auditsink cannot have written and will never send.
func (s *Store) UnapprovedOrders(ctx context.Context) (orders []Unapproved, err error) {
	err = s.View(ctx, "list the orders that wait", func(tx pgx.Tx) error {
		ledgerID, err := LedgerID(ctx, tx)
		if err != nil {
			return err
		}
		operators, err := s.Operators(ctx, tx)
		if err != nil {
			return err
		}
		var row int64
		var text []byte
		rows, _ := tx.Query(ctx, `SELECT id, request FROM audit.unapproved_orders()`)
		_, err = pgx.ForEachRow(rows, []any{&row, &text}, func() error {
			order := Unapproved{row: row}
			if json.Unmarshal(text, &order.Request) != nil || order.Event == nil {
				return nil
			}
			if summary, err := ledger.Summarise(ledgerID, &order.Request); err == nil {
				order.Summary, order.Problem = summary.Text(), order.Check(time.Now())
				if names, _ := operators.Check(summary, order.Summary, order.Signatures); order.Problem == nil && len(names) == 0 && operators.Quorum > 0 {
					order.Problem = errors.New("the operator whom it names has not signed it")
				}
				orders = append(orders, order)
			}
			return nil
		})
		return err
	})
	return orders, err
}

// Approve signs the orders with the key of this command's operator, and lets them go on.
func (s *Store) Approve(ctx context.Context, orders []Unapproved) error {
	if len(s.operatorSigners) != 1 {
		return errors.New("nothing was approved: pass your own key, and no other, with --operator-key-file")
	}
	signer, signatures := s.operatorSigners[0], make([]*string, len(orders))
	for i, order := range orders {
		if order.Problem != nil {
			return fmt.Errorf("nothing was approved, as order %s is invalid: %s. Withdraw it, or name the others", order.Event.EventID, order.Problem.Error())
		}
		if order.Event.Source.ID == signer.Name() {
			return fmt.Errorf("nothing was approved: %s gave order %s, so another operator must approve it", signer.Name(), order.Event.EventID)
		}
		signature, err := signer.SignSummary(order.Summary)
		if err != nil {
			return err
		}
		signatures[i] = new(base64.StdEncoding.EncodeToString(signature))
	}
	return s.Update(ctx, "approve the orders", func(tx pgx.Tx) error {
		if _, err := s.checkSigners(ctx, tx, s.operatorSigners); err != nil {
			return err
		}
		return decide(ctx, tx, orders, signatures)
	})
}

// Withdraw takes the orders out of the outbox. It takes no key, as it only keeps things as they are.
func (s *Store) Withdraw(ctx context.Context, orders []Unapproved) error {
	return s.Update(ctx, "withdraw the orders", func(tx pgx.Tx) error { return decide(ctx, tx, orders, make([]*string, len(orders))) })
}

func decide(ctx context.Context, tx pgx.Tx, orders []Unapproved, signatures []*string) error {
	rows := make([]int64, len(orders))
	for i, order := range orders {
		rows[i] = order.row
	}
	var decided int
	if err := tx.QueryRow(ctx, `SELECT audit.decide_orders($1, $2)`, rows, signatures).Scan(&decided); err != nil || decided == len(orders) {
		return err
	}
	return errors.New("nothing was changed, as someone else has just decided on some of them: list them again")
}
