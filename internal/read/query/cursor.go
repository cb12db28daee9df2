package query

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
)

// A cursor is the sort key of a page's last event (its time and id), then the instant of each
// relative bound of the search, then a checksum of those and the search. The instants keep a
// range such as from=30d from moving between pages. The checksum catches a cursor that is used
// with another search. It needs no secret, because a cursor grants no access.
const (
	timeSize    = 8
	sortKeySize = timeSize + 16
)

func appendTime(to []byte, t time.Time) []byte {
	return binary.BigEndian.AppendUint64(to, uint64(t.UnixMicro()))
}

func readTime(from []byte) time.Time {
	return time.UnixMicro(int64(binary.BigEndian.Uint64(from))).UTC()
}

// checksum covers the search as it was typed, so that a cursor outlives a change of the catalogue.
func (s *Search) checksum(content []byte) []byte {
	typed := s.valuesWith(&s.Filter)
	for name, t := range s.Bounds() {
		if t.Relative != "" {
			typed.Set(name, t.Relative)
		} else if t.Time.IsZero() {
			typed.Del(name) // as in the cursors that are already given out
		}
	}
	sum := sha256.Sum256(slices.Concat(content, []byte(typed.Encode())))
	return sum[:9]
}

func (s *Search) relativeBounds() []*filter.Time {
	s.PinNow()
	return s.RelativeBounds()
}

func (s *Search) cursor(last *event.Event) string {
	content := append(appendTime(nil, last.EventTime), last.ID[:]...)
	for _, t := range s.relativeBounds() {
		content = appendTime(content, t.Time)
	}
	return base64.RawURLEncoding.EncodeToString(slices.Concat(content, s.checksum(content)))
}

func (s *Search) decode(cursor string) ([]byte, error) {
	size := sortKeySize + timeSize*len(s.relativeBounds())
	raw, err := base64.RawURLEncoding.DecodeString(cursor)
	if err != nil || len(raw) < size || !bytes.Equal(raw[size:], s.checksum(raw[:size])) {
		return nil, &filter.Error{Name: "cursor", Problem: "must be the nextCursor of a page with the same filter and order"}
	}
	return raw, nil
}

// pinTimes gives the relative bounds the instants that they had on the first page.
func (s *Search) pinTimes(cursor string) error {
	raw, err := s.decode(cursor)
	if err != nil {
		return err
	}
	for i, t := range s.relativeBounds() {
		t.Time = readTime(raw[sortKeySize+i*timeSize:])
	}
	return nil
}

// after narrows a condition to the events beyond a cursor.
func (s *Search) after(cursor string, where *filter.Where) error {
	raw, err := s.decode(cursor)
	if err != nil {
		return err
	}
	at, id := where.Arg(readTime(raw)), where.Arg(uuid.UUID(raw[timeSize:sortKeySize]))
	operator := "<"
	if s.ascending() {
		operator = ">"
	}
	// The first term prunes partitions, and serves the indexes that lack the id.
	where.And("event_time " + operator + "= " + at + " AND (event_time, event_id) " + operator + " (" + at + ", " + id + ")")
	return nil
}
