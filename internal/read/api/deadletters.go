package api

import (
	"context"
	"errors"
	"net/http"
	"strconv"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/read/deadletter"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// lettersFor returns a reader of the dead letters in the caller's scope.
func (s *Server) lettersFor(c *call) deadletter.Reader {
	return deadletter.Reader{Store: s.reads, Decoder: s.letters.Decoder, Scope: c.scope}
}

// letterProblem gives a response to the errors that only dead letters have, and returns any other as it is.
func (s *Server) letterProblem(c *call, err error) error {
	switch {
	case errors.Is(err, deadletter.ErrGroupGone):
		return &problem{status: http.StatusNotFound, parameter: "group", text: deadletter.ErrGroupGone.Error()}
	case errors.Is(err, deadletter.ErrRegistry) && c.ctx.Err() == nil:
		s.warn("a request to the API failed", err, "requestId", c.access.RequestID)
		return &problem{status: http.StatusServiceUnavailable, text: deadletter.ErrRegistry.Error() + ": the server's log says why"}
	}
	return err
}

func (s *Server) listLetters(c *call) (any, error) {
	listing, err := pageOfLetters(c, s.lettersFor(c).List)
	return listing, s.letterProblem(c, err)
}

func (s *Server) listLetterGroups(c *call) (any, error) {
	listing, err := pageOfLetters(c, s.lettersFor(c).Groups)
	return listing, s.letterProblem(c, err)
}

func pageOfLetters[T any](c *call, list func(context.Context, deadletter.Criteria, []string, deadletter.Page) (*T, error)) (*T, error) {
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
	return list(c.ctx, criteria, states, deadletter.Page{Cursor: c.values.Get("cursor"), Limit: limit})
}

func (s *Server) showLetter(c *call) (any, error) {
	id, err := c.target("recordId")
	if err != nil {
		return nil, err
	}
	letter, err := s.lettersFor(c).Get(c.ctx, id)
	if err != nil {
		return nil, s.letterProblem(c, err)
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
	return s.triage(c, s.lettersFor(c).Retry)
}

func (s *Server) discardLetters(c *call) (any, error) {
	return s.triage(c, s.lettersFor(c).Discard)
}

func (s *Server) triage(c *call, change deadletter.Triage) (any, error) {
	selection, err := c.letterSelection()
	if err != nil {
		return nil, err
	}
	var result struct {
		Count    int      `json:"count"`
		Warnings []string `json:"warnings,omitempty"`
	}
	if result.Warnings, err = s.lettersFor(c).Warnings(c.ctx, selection.Criteria); err != nil {
		return nil, err
	}
	if selection.Query != "" {
		// A redaction can erase a search from the record of a read, and not from that of a change.
		// So the search is recorded as a read, which has the same request id.
		if err := s.record(c, query.LettersListed, http.StatusOK); err != nil {
			return nil, err
		}
		meant := selection.Values()
		meant.Set("q", "…")
		if err := c.noteMeaning(meant); err != nil {
			return nil, err
		}
	}
	changed, err := change(c.ctx, selection, c.triageEvent)
	switch {
	case errors.Is(err, deadletter.ErrEmptySelection):
		return nil, badParameter("recordId", "say which: give recordId, group, reason, topic, from, to, q or all=true")
	case postgres.IsDenied(err):
		return nil, &problem{status: http.StatusForbidden, text: "this server's database role only reads: use the API of `auditsink run`, or `auditsink dead-letters`"}
	}
	result.Count = len(changed)
	return result, s.letterProblem(c, err)
}

func (c *call) letterCriteria() (criteria deadletter.Criteria, err error) {
	times, err := c.timeRange()
	if err != nil {
		return criteria, err
	}
	criteria = deadletter.Criteria{
		Reason: c.values["reason"], Topic: c.values["topic"], From: times.From, To: times.To, Group: c.values.Get("group"), Query: c.values.Get("q"),
	}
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
