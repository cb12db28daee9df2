package api

import (
	"strconv"

	"github.com/auditsink/auditsink/internal/read/query"
)

// top gives the most frequent values of a field. Its record has the field and the number of values,
// and none of the values: those could not be erased from it.
func (s *Server) top(c *call) (_ any, err error) {
	search, err := s.resolvedSearch(c)
	if err != nil {
		return nil, err
	}
	limit := query.TopValues
	if c.values.Has("limit") {
		if limit, err = c.limit(); err != nil {
			return nil, err
		}
	}
	reader := s.reader(c) // no role gets decrypted values here
	by, err := reader.Grouping(c.ctx, "by", c.values.Get("by"))
	if err != nil {
		return nil, err
	}
	top, err := reader.Top(c.ctx, search, by, limit)
	if err == nil {
		c.access.Detail["values"] = strconv.Itoa(len(top.Values))
	}
	return top, err
}
