package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"
	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/read/deadletter"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// letterSelection says which dead letters to retry or discard.
type letterSelection struct {
	Letters []string `arg:"" optional:"" help:"Ids, or TOPIC/PARTITION/OFFSET."`
	deadletter.Criteria
	All bool `help:"All that are waiting."`
	operatorFlag
	reportFlag

	// requestID is that of the recorded read, if the selection took one.
	requestID string
}

// apply runs Reader.Retry or Reader.Discard, as the command of that name, on the letters that the flags select.
func (c *letterSelection) apply(ctx context.Context, s *config.Settings, store *postgres.Store, command string) ([]uuid.UUID, error) {
	names, err := deadletter.ParseNames(c.Letters...)
	if err != nil {
		return nil, exitError{exitUsage, err}
	}
	letters := deadletter.Reader{Store: store}
	if c.ReadsRecords() {
		access := query.CommandAccess(c.actor(), "dead-letters "+command, "DEAD_LETTERS", c.Values())
		if letters, err = decodingReader(ctx, s, store, access); err != nil {
			return nil, err
		}
		c.requestID = access.RequestID
	}
	warnings, err := letters.Warnings(ctx, c.Criteria)
	if err != nil {
		return nil, err
	}
	warn(warnings...)
	triage := map[string]deadletter.Triage{"retry": letters.Retry, "discard": letters.Discard}[command]
	changed, err := triage(ctx, deadletter.Selection{Names: names, Criteria: c.Criteria, All: c.All}, c.ownEvent)
	if errors.Is(err, deadletter.ErrEmptySelection) {
		return nil, exitError{exitUsage, errors.New("say which: name them, or pass --in-group, --reason, --topic, --from, --to, --query or --all")}
	}
	return changed, err
}

// ownEvent records a change under the operator's name, with what selected the letters.
func (c *letterSelection) ownEvent(action string, count int) *schemas.AuditEventV1 {
	detail := map[string]string{"count": strconv.Itoa(count)}
	meant := c.Values()
	for key, values := range map[string][]string{"records": c.Letters, "reasons": c.Reason, "topics": c.Topic, "from": meant["from"], "to": meant["to"], "group": meant["group"]} {
		if len(values) > 0 {
			detail[key] = strings.Join(values, ",")
		}
	}
	// --query is only in the record of the read, from which a redaction can erase it.
	if c.requestID != "" {
		detail["requestId"] = c.requestID
	}
	return event.Own(c.actor(), action, "DEAD_LETTERS", "", detail)
}

type retryLettersCmd struct {
	letterSelection
	Wait time.Duration `default:"30s" help:"How long to wait for the results while none arrive. The retries go ahead in any case."`
}

func (c *retryLettersCmd) Run(ctx context.Context, s *config.Settings, line *kong.Context) error {
	if err := resolveCriteria(&c.Criteria, line); err != nil {
		return err
	}
	return withStore(ctx, s, func(store *postgres.Store) error { return c.retry(ctx, s, store) })
}

func (c *retryLettersCmd) retry(ctx context.Context, s *config.Settings, store *postgres.Store) error {
	queued, err := c.apply(ctx, s, store, "retry")
	if err == nil {
		err = store.AwaitsApproval()
	}
	if err != nil {
		return err
	}
	if !c.JSON {
		fmt.Printf("Queued %d dead letters for retry.\n", len(queued))
	}
	states := map[string]int64{event.StateRetrying: int64(len(queued))}
	if len(queued) > 0 && c.Wait > 0 {
		if states, err = deadletter.AwaitRetries(ctx, store, queued, c.Wait); err != nil {
			return err
		}
	} else if !c.JSON {
		return nil
	}
	landed, duplicates, refused, left := states[event.StateLanded], states[event.StateDuplicate], states[event.StateWaiting], states[event.StateRetrying]
	result := map[string]int64{"count": int64(len(queued)), "landed": landed, "duplicates": duplicates, "refused": refused, "queued": left}
	if err := c.say(result, "%d landed, %d were duplicates, %d were refused again.", landed, duplicates, refused); err != nil {
		return err
	}
	if left > 0 && !c.JSON {
		fmt.Printf("%d are still queued, and will be judged when `auditsink run` gets to them.\n", left)
	}
	if refused > 0 {
		return errors.New("`auditsink dead-letters list` says why they were refused")
	}
	return nil
}

type discardLettersCmd struct{ letterSelection }

func (c *discardLettersCmd) Run(ctx context.Context, s *config.Settings, line *kong.Context) error {
	if err := resolveCriteria(&c.Criteria, line); err != nil {
		return err
	}
	if err := (&filter.Filter{Range: filter.Range{From: c.From, To: c.To}, Query: c.Query}).CheckUnits(); err != nil {
		return exitError{exitUsage, err}
	}
	return withStore(ctx, s, func(store *postgres.Store) error {
		discarded, err := c.apply(ctx, s, store, "discard")
		if err != nil {
			return err
		}
		return c.say(map[string]int{"count": len(discarded)}, "Discarded %d dead letters.", len(discarded))
	})
}
