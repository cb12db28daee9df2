package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/evidence/seal"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

type approveCmd struct {
	Orders   []uuid.UUID `arg:"" optional:"" help:"The ids of orders, or of a redaction's request. All that wait if unset."`
	Digest   string      `placeholder:"HEX" help:"The digest that the listing printed, so that only what you read is signed. Without it, the orders are only listed."`
	Withdraw bool        `help:"With --digest, take the orders back instead."`
}

func (c *approveCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error {
		orders, err := store.UnapprovedOrders(ctx)
		if err == nil {
			orders, err = c.choose(orders)
		}
		if err != nil {
			return err
		}
		summaries := make([]string, len(orders))
		for i, order := range orders {
			summaries[i] = order.Summary
		}
		decide, done := store.Approve, "Approved"
		if c.Withdraw {
			decide, done = store.Withdraw, "Withdrew"
		}
		switch digest := seal.Digest(summaries); {
		case c.Digest == "" && len(orders) == 0:
			fmt.Println("No order waits for approval.")
			return nil
		case c.Digest == "":
			return errors.Join(printOrders(orders), fmt.Errorf("nothing was changed: if you have read these %d orders, add --digest %s", len(orders), digest))
		case c.Digest != digest:
			return errors.New("nothing was changed: --digest must be that of the orders that wait now. List them without --digest, and read them")
		}
		if err := decide(ctx, orders); err != nil {
			return err
		}
		fmt.Printf("%s %d orders.\n", done, len(orders))
		return nil
	})
}

// choose keeps the orders that the arguments name.
func (c *approveCmd) choose(orders []postgres.Unapproved) ([]postgres.Unapproved, error) {
	if len(c.Orders) == 0 {
		return orders, nil
	}
	var chosen []postgres.Unapproved
	unmatched := slices.Clone(c.Orders)
	for _, order := range orders {
		request, _ := order.Event.Detail.Get("request")
		names := func(id uuid.UUID) bool { return id.String() == order.Event.EventID || id.String() == request }
		if slices.ContainsFunc(c.Orders, names) {
			chosen, unmatched = append(chosen, order), slices.DeleteFunc(unmatched, names)
		}
	}
	if len(unmatched) > 0 {
		return nil, fmt.Errorf("no order %s waits for approval", unmatched[0])
	}
	return chosen, nil
}

// printOrders prints what an approval stands for, as JSON Lines. The change is there for the sake
// of a correction's value, and of fields that the own event's list has no room for.
func printOrders(orders []postgres.Unapproved) error {
	for _, order := range orders {
		e := order.Event
		line := struct {
			ID       string             `json:"id"`
			Time     time.Time          `json:"time"`
			Operator string             `json:"operator"`
			Action   string             `json:"action"`
			Target   string             `json:"target"`
			Detail   schemas.Attributes `json:"detail"`
			Change   json.RawMessage    `json:"change,omitempty"`
			Invalid  string             `json:"invalid,omitempty"`
		}{ID: e.EventID, Time: e.EventTime, Operator: e.Source.ID, Action: e.Action, Target: e.Target.Key(), Detail: e.Detail}
		if order.Problem != nil {
			line.Invalid = order.Problem.Error()
		} else if order.Redaction != nil {
			line.Change = json.RawMessage(order.Redaction.Order)
		}
		if err := terminal.WriteJSON(os.Stdout, line, ""); err != nil {
			return err
		}
	}
	return nil
}
