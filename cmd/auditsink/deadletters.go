package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"text/tabwriter"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/read/inspect"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/sink/postgres"
)

type deadLettersCmd struct {
	List    listLettersCmd    `cmd:"" default:"withargs" help:"List dead letters, newest first."`
	Show    showLetterCmd     `cmd:"" help:"Print one dead letter, decoded where possible."`
	Retry   retryLettersCmd   `cmd:"" help:"Have the running instances judge dead letters again."`
	Discard discardLettersCmd `cmd:"" help:"Mark dead letters as dealt with. Their bytes are kept."`
}

var place = regexp.MustCompile(`^[^/]+/\d+/\d+$`)

// letterFilter selects by names, each a record id or TOPIC/PARTITION/OFFSET.
func letterFilter(names ...string) (f postgres.LetterFilter, err error) {
	for _, name := range names {
		if id, err := uuid.Parse(name); err == nil {
			f.RecordIDs = append(f.RecordIDs, id)
		} else if place.MatchString(name) {
			f.Places = append(f.Places, name)
		} else {
			return f, exitError{exitUsage, fmt.Errorf("%q names no dead letter: give its id, or TOPIC/PARTITION/OFFSET", name)}
		}
	}
	return f, nil
}

type listLettersCmd struct {
	Reason []string `placeholder:"CODE" help:"Only those with this reason."`
	Topic  []string `help:"Only those from this topic."`
	State  []string `default:"waiting,retrying" enum:"waiting,retrying,landed,duplicate,discarded,erased" help:"Only those in these states, of ${enum}."`
	Limit  int      `default:"50" help:"The most to list."`
	JSON   bool     `help:"Print JSON Lines."`
}

func (c *listLettersCmd) Run(ctx context.Context, s *config.Settings) error {
	return withStore(ctx, s, func(store *postgres.Store) error { return c.list(ctx, store) })
}

func (c *listLettersCmd) list(ctx context.Context, store *postgres.Store) error {
	filter := postgres.LetterFilter{Reasons: c.Reason, Topics: c.Topic, States: c.State}
	letters, err := store.DeadLetters(ctx, filter, max(c.Limit, 0))
	if err != nil {
		return err
	}
	counts, err := store.CountDeadLetters(ctx, filter)
	if err != nil {
		return err
	}
	var total int64
	for _, count := range counts {
		total += count.Count
	}
	if total > int64(len(letters)) {
		defer fmt.Fprintf(os.Stderr, "Listed %d of %d; --limit lists more.\n", len(letters), total)
	}
	if c.JSON {
		for _, letter := range letters {
			if err := terminal.WriteJSON(os.Stdout, letter, ""); err != nil {
				return err
			}
		}
		return nil
	}
	if total == 0 {
		fmt.Println("No dead letters match.")
		return nil
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "RECORD\tREFUSED\tSTATE\tREASON\tMESSAGE")
	for _, l := range letters {
		_, _ = fmt.Fprintf(table, "%s/%d/%d\t%s\t%s\t%s\t%s\n", l.Topic, l.Partition, l.Offset,
			l.RefusedAt.Format(time.RFC3339), l.State, terminal.Printable(string(l.Reason)), terminal.Printable(l.Message))
	}
	_, _ = fmt.Fprintln(table)
	for _, count := range counts {
		_, _ = fmt.Fprintf(table, "%d %s: %s\n", count.Count, count.State, terminal.Printable(count.Reason))
	}
	return table.Flush()
}

type showLetterCmd struct {
	Letter string `arg:"" help:"Its id, or TOPIC/PARTITION/OFFSET."`
	Raw    bool   `help:"Write just the bytes of the original value."`
}

func (c *showLetterCmd) Run(ctx context.Context, s *config.Settings) error {
	filter, err := letterFilter(c.Letter)
	if err != nil {
		return err
	}
	return withStore(ctx, s, func(store *postgres.Store) error { return c.show(ctx, s, store, filter) })
}

func (c *showLetterCmd) show(ctx context.Context, s *config.Settings, store *postgres.Store, filter postgres.LetterFilter) error {
	matches, err := store.DeadLetters(ctx, filter, 2)
	switch {
	case err != nil:
		return err
	case len(matches) > 1:
		return fmt.Errorf("%s was used more than once, by a re-created topic: give an id from `auditsink dead-letters list --json`", c.Letter)
	}
	var letter *event.DeadLetter
	if len(matches) == 1 {
		if letter, err = store.DeadLetter(ctx, matches[0].RecordID); err != nil {
			return err
		}
	}
	if letter == nil {
		return errors.New("there is no such dead letter")
	}
	keys, err := protect.LoadKeys(s.Ingest.FieldKeys)
	if err != nil {
		return err
	}
	record, command, closed := keys.Open(letter)
	switch {
	case c.Raw && command != nil:
		return errors.New("field rules were in force, so its bytes were not kept: leave --raw out")
	case c.Raw && closed != nil:
		return closed
	case c.Raw:
		_, err := os.Stdout.Write(record.Value)
		return err
	}
	// Without a registry, the bytes are still worth showing.
	decoder, undecodable := connect.Decoder(s)
	content := inspect.Bytes(record, undecodable)
	switch {
	case command != nil:
		content.Value = command.Fields
	case closed != nil:
		content = inspect.Content{Undecodable: closed.Error()}
	case undecodable == nil:
		content, _ = inspect.Command(ctx, decoder, record)
	}
	return terminal.WriteJSON(os.Stdout, struct {
		*event.DeadLetter
		inspect.Content
	}{letter, content}, "  ")
}
