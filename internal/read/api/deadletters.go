package api

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/read/inspect"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

var (
	openStates = []string{event.StateWaiting, event.StateRetrying}
	allStates  = slices.Concat(openStates, []string{event.StateLanded, event.StateDuplicate, event.StateDiscarded, event.StateErased})
)

func (s *Server) listLetters(c *call) (any, error) {
	f := postgres.LetterFilter{Reasons: c.values["reason"], Topics: c.values["topic"], States: openStates}
	if c.values.Has("state") {
		f.States = c.values["state"]
	}
	if slices.ContainsFunc(f.States, func(state string) bool { return !slices.Contains(allStates, state) }) {
		return nil, badParameter("state", "must be "+strings.Join(allStates, " or "))
	}
	limit, err := c.limit()
	if err != nil {
		return nil, err
	}
	letters, err := s.reads.DeadLetters(c.ctx, f, limit)
	if err != nil {
		return nil, err
	}
	counts, err := s.reads.CountDeadLetters(c.ctx, f)
	return map[string]any{"deadLetters": letters, "counts": counts}, err
}

func (s *Server) showLetter(c *call) (any, error) {
	id, err := c.target("recordId")
	if err != nil {
		return nil, err
	}
	letter, err := s.reads.DeadLetter(c.ctx, id)
	if letter == nil {
		return nil, cmp.Or[error](err, &problem{status: http.StatusNotFound, text: "there is no such dead letter"})
	}
	record, command, closed := s.open(c, letter)
	// Without a registry, the bytes are still worth showing.
	content := inspect.Bytes(record, s.undecodable)
	switch {
	case command != nil:
		content.Value = command.Fields
	case closed != nil:
		content = inspect.Content{Undecodable: closed.Error()}
	case s.undecodable == nil:
		content, _ = inspect.Command(c.ctx, s.decoder, record)
	}
	return struct {
		*event.DeadLetter
		inspect.Content
	}{letter, content}, nil
}

var errSealed = errors.New("it is sealed, and may hold fields that are to be dropped: only `auditsink dead-letters show` opens it")

// open leaves a sealed letter closed, as no field rule was applied to it.
func (s *Server) open(c *call, letter *event.DeadLetter) (*kgo.Record, *protect.Command, error) {
	if letter.Form == event.FormSealed && letter.Value != nil {
		return letter.Record(), nil, errSealed
	}
	if letter.Form == event.FormProtected && len(s.keys) > 0 {
		c.access.Detail["decrypting"] = "true"
	}
	return s.keys.Open(letter)
}

func (s *Server) retryLetters(c *call) (any, error) {
	from := openStates
	if c.values.Has("recordId") {
		from = slices.Concat(from, []string{event.StateDiscarded})
	}
	return s.moveLetters(c, from, event.StateRetrying, "DEAD_LETTERS_RETRIED")
}

func (s *Server) discardLetters(c *call) (any, error) {
	return s.moveLetters(c, []string{event.StateWaiting}, event.StateDiscarded, "DEAD_LETTERS_DISCARDED")
}

// moveLetters changes the state of those selected, and records that in the same transaction.
func (s *Server) moveLetters(c *call, from []string, to, action string) (any, error) {
	f := postgres.LetterFilter{Reasons: c.values["reason"], Topics: c.values["topic"], States: from}
	for _, text := range c.values["recordId"] {
		id, err := uuid.Parse(text)
		if err != nil {
			return nil, badParameter("recordId", "must be a UUID")
		}
		f.RecordIDs = append(f.RecordIDs, id)
	}
	all, err := c.choice("all", "false", "true")
	if err != nil {
		return nil, err
	}
	if all == "false" && len(f.RecordIDs)+len(f.Reasons)+len(f.Topics) == 0 {
		return nil, badParameter("recordId", "say which: give recordId, reason, topic or all=true")
	}
	moved, err := s.reads.MoveDeadLetters(c.ctx, f, to, func(n int) *schemas.AuditEventV1 {
		c.access.Detail["count"] = strconv.Itoa(n)
		return c.access.Event(action, http.StatusOK)
	})
	if postgres.IsDenied(err) {
		return nil, &problem{status: http.StatusForbidden, text: "this server's database role only reads: use the API of `auditsink run`, or `auditsink dead-letters`"}
	}
	return map[string]int{"count": len(moved)}, err
}
