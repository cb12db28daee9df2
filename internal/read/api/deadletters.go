package api

import (
	"errors"
	"net/http"
	"strconv"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/read/deadletter"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

func (s *Server) listLetters(c *call) (any, error) {
	criteria, err := c.letterCriteria()
	if err != nil {
		return nil, err
	}
	states := deadletter.OpenStates
	if c.values.Has("state") {
		states = c.values["state"]
	}
	limit, err := c.limit()
	if err != nil {
		return nil, err
	}
	return deadletter.List(c.ctx, s.reads, criteria, states, limit)
}

func (s *Server) showLetter(c *call) (any, error) {
	id, err := c.target("recordId")
	if err != nil {
		return nil, err
	}
	letter, err := deadletter.Get(c.ctx, s.reads, id)
	if err != nil {
		return nil, err
	}
	if s.letters.Decrypts(letter) {
		c.access.Detail["decrypting"] = "true"
	}
	details := s.letters.Show(c.ctx, letter)
	details.Signature, err = deadletter.CheckSignature(c.ctx, s.reads, s.settings.Ledger, letter)
	return details, err
}

func (s *Server) retryLetters(c *call) (any, error) {
	if len(s.settings.Ledger.OperatorKeys) > 0 {
		return nil, &problem{status: http.StatusForbidden, text: "a retry needs an operator's signature here, and a token is none: use `auditsink dead-letters retry --operator-key-file FILE`"}
	}
	selection, err := c.letterSelection()
	if err != nil {
		return nil, err
	}
	return triageResult(deadletter.Retry(c.ctx, s.reads, selection, c.triageEvent))
}

func (s *Server) discardLetters(c *call) (any, error) {
	selection, err := c.letterSelection()
	if err != nil {
		return nil, err
	}
	return triageResult(deadletter.Discard(c.ctx, s.reads, selection, c.triageEvent))
}

func (c *call) letterCriteria() (criteria deadletter.Criteria, err error) {
	times, err := c.timeRange()
	if err != nil {
		return criteria, err
	}
	criteria = deadletter.Criteria{Reason: c.values["reason"], Topic: c.values["topic"], From: times.From, To: times.To}
	if criteria, err = criteria.Resolve(); err != nil {
		return criteria, err
	}
	return criteria, c.noteMeaning(criteria.Values())
}

func (c *call) letterSelection() (selection deadletter.Selection, err error) {
	if selection.Criteria, err = c.letterCriteria(); err != nil {
		return selection, err
	}
	for _, text := range c.values["recordId"] {
		id, err := uuid.Parse(text)
		if err != nil {
			return selection, badParameter("recordId", "must be a UUID")
		}
		selection.RecordIDs = append(selection.RecordIDs, id)
	}
	all, err := c.choice("all", "false", "true")
	selection.All = all == "true"
	return selection, err
}

// triageEvent records a retry or a discard with the same details as any other request.
func (c *call) triageEvent(action string, count int) *schemas.AuditEventV1 {
	c.access.Detail["count"] = strconv.Itoa(count)
	return c.access.Event(action, http.StatusOK)
}

func triageResult(changed []uuid.UUID, err error) (any, error) {
	switch {
	case errors.Is(err, deadletter.ErrEmptySelection):
		return nil, badParameter("recordId", "say which: give recordId, reason, topic, from, to or all=true")
	case postgres.IsDenied(err):
		return nil, &problem{status: http.StatusForbidden, text: "this server's database role only reads: use the API of `auditsink run`, or `auditsink dead-letters`"}
	}
	return map[string]int{"count": len(changed)}, err
}
