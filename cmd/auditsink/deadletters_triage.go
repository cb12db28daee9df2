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

// move changes the state of the selected letters, and records that as an event.
func (c *letterSelection) move(ctx context.Context, store *postgres.Store, from []string, to, action string) ([]uuid.UUID, error) {
	if !c.All && len(c.Letters)+len(c.Reason)+len(c.Topic) == 0 {
		return nil, exitError{exitUsage, errors.New("say which: name them, or pass --reason, --topic or --all")}
	}
	filter, err := letterFilter(c.Letters...)
	if err != nil {
		return nil, err
	}
	filter.Reasons, filter.Topics, filter.States = c.Reason, c.Topic, from
	return store.MoveDeadLetters(ctx, filter, to, func(n int) *schemas.AuditEventV1 {
		detail := map[string]string{"count": strconv.Itoa(n)}
		for key, values := range map[string][]string{"records": c.Letters, "reasons": c.Reason, "topics": c.Topic} {
			if len(values) > 0 {
				detail[key] = strings.Join(values, ",")
			}
		}
		return event.Own(c.actor(), action, "DEAD_LETTERS", "", detail)
	})
}

type retryLettersCmd struct {
	letterSelection
	Wait time.Duration `default:"30s" help:"How long to wait for the results while none arrive. The retries go ahead in any case."`
}

func (c *retryLettersCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error { return c.retry(ctx, store) })
}

func (c *retryLettersCmd) retry(ctx context.Context, store *postgres.Store) error {
	// Those that are retrying already are included, so that a second run
	// reports on a first that was killed. They land once all the same.
	from := []string{event.StateWaiting, event.StateRetrying}
	if len(c.Letters) > 0 {
		from = append(from, event.StateDiscarded)
	}
	queued, err := c.move(ctx, store, from, event.StateRetrying, "DEAD_LETTERS_RETRIED")
	if err != nil {
		return err
	}
	fmt.Printf("Queued %d dead letters for retry.\n", len(queued))
	if len(queued) == 0 || c.Wait <= 0 {
		return nil
	}
	states, err := c.await(ctx, store, queued)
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

// await counts the letters by state, once none is retrying or none has moved for c.Wait.
func (c *retryLettersCmd) await(ctx context.Context, store *postgres.Store, letters []uuid.UUID) (map[string]int64, error) {
	left, moved := int64(len(letters)), time.Now()
	for {
		counts, err := store.CountDeadLetters(ctx, postgres.LetterFilter{RecordIDs: letters})
		states := map[string]int64{}
		for _, count := range counts {
			states[count.State] += count.Count
		}
		if states[event.StateRetrying] != left {
			left, moved = states[event.StateRetrying], time.Now()
		}
		if err != nil || left == 0 || time.Since(moved) > c.Wait {
			return states, err
		}
		time.Sleep(250 * time.Millisecond)
	}
}

type discardLettersCmd struct{ letterSelection }

func (c *discardLettersCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error {
		discarded, err := c.move(ctx, store, []string{event.StateWaiting}, event.StateDiscarded, "DEAD_LETTERS_DISCARDED")
		if err != nil {
			return err
		}
		fmt.Printf("Discarded %d dead letters.\n", len(discarded))
		return nil
	})
}
