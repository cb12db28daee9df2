package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/read/deadletter"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// letterSelection says which dead letters to retry or discard.
type letterSelection struct {
	Letters []string `arg:"" optional:"" help:"Ids, or TOPIC/PARTITION/OFFSET."`
	Reason  []string `placeholder:"CODE" help:"Those with this reason."`
	Topic   []string `help:"Those from this topic."`
	All     bool     `help:"All that are waiting."`
	operatorFlag
}

type triageFunc func(context.Context, *postgres.Store, deadletter.Selection, deadletter.Recorder) ([]uuid.UUID, error)

// apply runs deadletter.Retry or deadletter.Discard on the letters that the flags select.
func (c *letterSelection) apply(ctx context.Context, store *postgres.Store, triage triageFunc) ([]uuid.UUID, error) {
	names, err := deadletter.ParseNames(c.Letters...)
	if err != nil {
		return nil, exitError{exitUsage, err}
	}
	changed, err := triage(ctx, store, deadletter.Selection{Names: names, Reasons: c.Reason, Topics: c.Topic, All: c.All}, c.ownEvent)
	if errors.Is(err, deadletter.ErrEmptySelection) {
		return nil, exitError{exitUsage, errors.New("say which: name them, or pass --reason, --topic or --all")}
	}
	return changed, err
}

// ownEvent records a change under the operator's name, with the arguments as they were typed.
func (c *letterSelection) ownEvent(action string, count int) *schemas.AuditEventV1 {
	detail := map[string]string{"count": strconv.Itoa(count)}
	for key, values := range map[string][]string{"records": c.Letters, "reasons": c.Reason, "topics": c.Topic} {
		if len(values) > 0 {
			detail[key] = strings.Join(values, ",")
		}
	}
	return event.Own(c.actor(), action, "DEAD_LETTERS", "", detail)
}

type retryLettersCmd struct {
	letterSelection
	Wait time.Duration `default:"30s" help:"How long to wait for the results while none arrive. The retries go ahead in any case."`
}

func (c *retryLettersCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error { return c.retry(ctx, store) })
}

func (c *retryLettersCmd) retry(ctx context.Context, store *postgres.Store) error {
	queued, err := c.apply(ctx, store, deadletter.Retry)
	if err != nil {
		return err
	}
	fmt.Printf("Queued %d dead letters for retry.\n", len(queued))
	if len(queued) == 0 || c.Wait <= 0 {
		return nil
	}
	states, err := deadletter.AwaitRetries(ctx, store, queued, c.Wait)
	if err != nil {
		return err
	}
	fmt.Printf("%d landed, %d were duplicates, %d were refused again.\n",
		states[event.StateLanded], states[event.StateDuplicate], states[event.StateWaiting])
	if n := states[event.StateRetrying]; n > 0 {
		fmt.Printf("%d are still queued, and will be judged when `auditsink run` gets to them.\n", n)
	}
	if states[event.StateWaiting] > 0 {
		return errors.New("`auditsink dead-letters list` says why they were refused")
	}
	return nil
}

type discardLettersCmd struct{ letterSelection }

func (c *discardLettersCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error {
		discarded, err := c.apply(ctx, store, deadletter.Discard)
		if err != nil {
			return err
		}
		fmt.Printf("Discarded %d dead letters.\n", len(discarded))
		return nil
	})
}
