package api

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/internal/read/token"
)

// reader returns a reader that is bound by the caller's scope, and decrypts nothing.
func (s *Server) reader(c *call) query.Reader {
	return query.Reader{Store: s.reads, Timeout: s.settings.API.QueryTimeout, LedgerKeys: s.ledgerKeys, Scope: c.scope}
}

// readerFor returns a reader with the caller's rights: it decrypts fields only for
// auditors and admins, and notes that in the request's audit event.
func (s *Server) readerFor(c *call) query.Reader {
	log := s.reader(c)
	if c.principal.Role.Includes(token.Auditor) && len(s.keys) > 0 {
		log.Keys, c.access.Detail["decrypting"] = s.keys, "true"
	}
	return log
}

// resolvedSearch returns the request's search, and notes what it means for the audit event.
func (s *Server) resolvedSearch(c *call) (*query.Search, error) {
	search, err := c.search()
	if err != nil {
		return nil, err
	}
	if err := s.reader(c).Resolve(c.ctx, search, c.values.Get("cursor")); err != nil {
		return nil, err
	}
	return search, c.noteMeaning(search.Values())
}

// eventInPath returns the event that the path names, and makes it the target of the audit event.
func (s *Server) eventInPath(c *call) (uuid.UUID, error) {
	text := c.r.PathValue("eventId")
	if id, err := uuid.Parse(text); err == nil {
		c.access.TargetID = id.String() // for the record of a request that fails
	}
	id, err := s.reader(c).Identify(c.ctx, text, c.values["service"])
	if errors.Is(err, query.ErrNoEvent) {
		missing := &problem{status: http.StatusNotFound, text: query.ErrNoEvent.Error()}
		missing.dropped, err = s.reader(c).Dropped(c.ctx, &query.Search{Filter: filter.Filter{Event: []string{text}, Service: c.values["service"]}})
		return id, cmp.Or(err, error(missing))
	}
	if err == nil {
		c.access.TargetID = id.String()
	}
	return id, err
}

func (s *Server) search(c *call) (any, error) {
	search, err := s.resolvedSearch(c)
	if err != nil {
		return nil, err
	}
	limit, err := c.limit()
	if err != nil {
		return nil, err
	}
	page, err := s.readerFor(c).Page(c.ctx, search, c.values.Get("cursor"), limit)
	if err == nil {
		c.access.Detail["events"] = strconv.Itoa(len(page.Events))
	}
	return page, err
}

func (s *Server) counts(c *call) (any, error) {
	search, err := s.resolvedSearch(c)
	if err != nil {
		return nil, err
	}
	zone, err := time.LoadLocation(c.values.Get("timeZone"))
	if err != nil || zone == time.Local {
		return nil, badParameter("timeZone", "must be the name of a zone, such as Asia/Tokyo")
	}
	bucket := "auto"
	if c.values.Has("bucket") {
		bucket = c.values.Get("bucket")
	}
	return s.readerFor(c).Counts(c.ctx, search, bucket, zone)
}

func (s *Server) event(c *call) (any, error) {
	id, err := s.eventInPath(c)
	if err != nil {
		return nil, err
	}
	return s.readerFor(c).Get(c.ctx, id, io.Discard)
}

func (s *Server) proof(c *call) (any, error) {
	id, err := s.eventInPath(c)
	if err != nil {
		return nil, err
	}
	var evidence bytes.Buffer
	switch history, err := s.readerFor(c).Get(c.ctx, id, &evidence); {
	case err != nil:
		return nil, err
	case history.Proof.Status == query.Unsealed:
		return nil, &problem{status: http.StatusConflict, text: "the event is not sealed yet: that takes a running instance with a signing key"}
	case history.Proof.Status == query.Mismatch:
		return nil, &problem{status: http.StatusConflict, text: "the event does not match the ledger: run `auditsink verify`"}
	}
	return &response{"proof-" + id.String() + ".jsonl", jsonLines, evidence.Bytes()}, nil
}
