package api

import (
	"cmp"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/read/query"
)

const (
	defaultLimit = 100
	maxLimit     = 1000
)

var (
	listNames   = slices.Sorted(maps.Keys(new(query.Search).Lists()))
	filterNames = slices.Concat([]string{"q", "from", "to", "own", "voided"}, listNames)
	repeatable  = slices.Concat(listNames, []string{"recordId", "reason", "topic", "state", "rule"})
)

// parse reads the query string into c.values, notes it for the audit event, and returns
// its first error. url.ParseQuery is not used because its errors do not name the
// parameter.
func (c *call) parse(known []string) (invalid *problem) {
	c.values = url.Values{}
	for pair := range strings.SplitSeq(c.r.URL.RawQuery, "&") {
		// A poller that has no cursor yet may send an empty one.
		if pair == "" || pair == "cursor=" && c.r.URL.Path == root+"/feed" {
			continue
		}
		name, raw, _ := strings.Cut(pair, "=")
		value, err := url.QueryUnescape(raw)
		switch {
		case !slices.Contains(known, name):
			// The value of an unknown parameter is not recorded, because it may be a token.
			name, value = query.Truncate(name, 32), ""
			invalid = cmp.Or(invalid, badParameter(name, "is no parameter here; there are: "+cmp.Or(strings.Join(known, ", "), "none")))
		case err != nil:
			invalid, value = cmp.Or(invalid, badParameter(name, "is not percent-encoded properly")), raw
		case value == "" || !utf8.ValidString(value) || strings.ContainsRune(value, 0):
			invalid = cmp.Or(invalid, badParameter(name, `must be text that is not empty; a byte that is not text is stored as \xNN`))
		case c.values.Has(name) && !slices.Contains(repeatable, name):
			invalid = cmp.Or(invalid, badParameter(name, "may be given only once"))
		}
		c.values.Add(name, value)
		if len(c.values[name]) > query.MaxFilterBytes || len(c.values) > 2*len(filterNames) {
			break // the request will be refused anyway, so bound the work
		}
	}
	return cmp.Or(invalid, c.noteFilter(c.values))
}

// noteFilter gives the audit event its parameters, and refuses more than it can hold.
func (c *call) noteFilter(values url.Values) *problem {
	if c.access.Filter = query.FormatParameters(values); len(c.access.Filter) <= query.MaxFilterBytes {
		return nil
	}
	longest := slices.MaxFunc(slices.Collect(maps.Keys(values)), func(a, b string) int {
		return len(strings.Join(values[a], a)) - len(strings.Join(values[b], b))
	})
	return badParameter(longest, fmt.Sprintf("makes the parameters longer than %d bytes", query.MaxFilterBytes))
}

// noteMeaning has the audit event say what parameters meant, in place of how they were typed.
func (c *call) noteMeaning(meant url.Values) error {
	values := maps.Clone(c.values)
	maps.Copy(values, meant)
	if tooLong := c.noteFilter(values); tooLong != nil {
		return tooLong
	}
	return nil
}

// choice returns a parameter that must be one of the given words, in any case. The first
// word is the default.
func (c *call) choice(name string, words ...string) (string, error) {
	value := cmp.Or(strings.ToLower(c.values.Get(name)), words[0])
	if !slices.Contains(words, value) {
		return "", badParameter(name, "must be "+strings.Join(words, " or "))
	}
	return value, nil
}

// truth returns a parameter that must be true or false, or nil if it is not given.
func (c *call) truth(name string) (truth *bool, err error) {
	value, err := c.choice(name, "true", "false")
	if c.values.Has(name) && err == nil {
		truth = new(value == "true")
	}
	return truth, err
}

func (c *call) limit() (int, error) {
	if !c.values.Has("limit") {
		return defaultLimit, nil
	}
	n, err := strconv.Atoi(c.values.Get("limit"))
	if err != nil || n < 1 || n > maxLimit {
		return 0, badParameter("limit", fmt.Sprintf("must be a number from 1 to %d", maxLimit))
	}
	return n, nil
}

// target reads the id in the path, and makes it the target of the request's audit event.
func (c *call) target(name string) (uuid.UUID, error) {
	id, err := uuid.Parse(c.r.PathValue(name))
	if err != nil {
		return id, badParameter(name, "must be a UUID")
	}
	c.access.TargetID = id.String()
	return id, nil
}

func (c *call) timeRange() (r filter.Range, err error) {
	for name, t := range r.Bounds() {
		// An offset's plus sign arrives as a space unless it was encoded.
		if text := strings.ReplaceAll(c.values.Get(name), " ", "+"); text != "" {
			if err := t.UnmarshalText([]byte(text)); err != nil {
				return r, badParameter(name, err.Error())
			}
		}
	}
	return r, nil
}

// search returns the search as it was typed.
func (c *call) search() (s *query.Search, err error) {
	s = new(query.Search)
	for name, list := range s.Lists() {
		*list = c.values[name]
	}
	if s.Range, err = c.timeRange(); err != nil {
		return nil, err
	}
	s.Query = c.values.Get("q")
	if s.Own, err = c.truth("own"); err != nil {
		return nil, err
	}
	if s.Voided, err = c.truth("voided"); err != nil {
		return nil, err
	}
	if s.Order, err = c.choice("order", "desc", "asc"); err != nil {
		return nil, err
	}
	return s, nil
}
