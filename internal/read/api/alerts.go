package api

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	maxNoteCharacters = 1000
	// maxNoteBody has room for the longest note, with each character escaped.
	maxNoteBody = 16 << 10
)

func (s *Server) listAlerts(c *call) (any, error) {
	common, err := c.search()
	if err != nil {
		return nil, err
	}
	search, cursor := &query.AlertSearch{Search: common, Rules: c.values["rule"]}, c.values.Get("cursor")
	if search.Acknowledged, err = c.truth("acknowledged"); err != nil {
		return nil, err
	}
	limit, err := c.limit()
	if err != nil {
		return nil, err
	}
	if err := s.reader(c).ResolveAlerts(c.ctx, search, cursor); err != nil {
		return nil, err
	}
	if err := c.noteMeaning(search.Values()); err != nil {
		return nil, err
	}
	page, err := s.readerFor(c).Alerts(c.ctx, search, cursor, limit)
	if err == nil {
		c.access.Detail["alerts"] = strconv.Itoa(len(page.Alerts))
	}
	return page, err
}

func (s *Server) showAlert(c *call) (any, error) {
	id, err := c.target("alertId")
	if err != nil {
		return nil, err
	}
	return s.readerFor(c).Alert(c.ctx, id)
}

// acknowledgeAlert answers as showAlert does, and so is recorded as a read too. The answer has the
// first acknowledgement, whoever made it.
func (s *Server) acknowledgeAlert(c *call) (any, error) {
	c.access.Filter = "" // the note is kept once, in the acknowledgement
	id, err := c.target("alertId")
	if err != nil {
		return nil, err
	}
	note, err := c.acknowledgementNote()
	if err != nil {
		return nil, err
	}
	found, err := s.reader(c).Alert(c.ctx, id)
	if err != nil {
		return nil, err
	}
	if err := c.access.Acknowledge(c.ctx, s.control, found.Alert, note); postgres.IsDenied(err) {
		return nil, &problem{status: http.StatusForbidden, text: "this server's database role may not acknowledge alerts: `auditsink migrate --reader ROLE` gives it the right"}
	} else if err != nil {
		return nil, err
	}
	return s.readerFor(c).Alert(c.ctx, id)
}

// acknowledgementNote returns the parameter note, or the member of that name in a JSON body. A body
// keeps it out of the logs of proxies.
func (c *call) acknowledgementNote() (string, error) {
	body, err := io.ReadAll(io.LimitReader(c.r.Body, maxNoteBody+1))
	if err != nil {
		return "", badParameter("note", "the body of the request did not arrive whole")
	}
	tooLong := badParameter("note", fmt.Sprintf("must be at most %d characters", maxNoteCharacters))
	if len(body) > maxNoteBody {
		return "", tooLong
	}
	var given struct{ Note string }
	if len(bytes.TrimSpace(body)) > 0 {
		decoder := json.NewDecoder(bytes.NewReader(body))
		decoder.DisallowUnknownFields()
		if !utf8.Valid(body) || !json.Valid(body) || decoder.Decode(&given) != nil {
			return "", badParameter("note", `a body must be JSON such as {"note": "TEXT"}`)
		}
	}
	switch note := strings.TrimSpace(given.Note + c.values.Get("note")); {
	case given.Note != "" && c.values.Has("note"):
		return "", badParameter("note", "may be given only once")
	case utf8.RuneCountInString(note) > maxNoteCharacters:
		return "", tooLong
	case strings.ContainsRune(note, 0):
		return "", badParameter("note", "must not have the character U+0000")
	default:
		return note, nil
	}
}
