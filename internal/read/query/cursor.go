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

// A cursor is the sort key of a page's last event (its time and id), followed by a
// checksum of that key and the search. The checksum catches a cursor that is used with
// another search. It needs no secret, because a cursor grants no access.
const sortKeySize = 8 + 16

func (s *Search) checksum(sortKey []byte) []byte {
	sum := sha256.Sum256(slices.Concat(sortKey, []byte(s.Values().Encode())))
	return sum[:9]
}

func (s *Search) cursor(last *event.Event) string {
	sortKey := append(binary.BigEndian.AppendUint64(nil, uint64(last.EventTime.UnixMicro())), last.ID[:]...)
	return base64.RawURLEncoding.EncodeToString(slices.Concat(sortKey, s.checksum(sortKey)))
}

// after narrows a condition to the events beyond a cursor.
func (s *Search) after(cursor string, where *filter.Where) error {
	raw, err := base64.RawURLEncoding.DecodeString(cursor)
	if err != nil || len(raw) < sortKeySize || !bytes.Equal(raw[sortKeySize:], s.checksum(raw[:sortKeySize])) {
		return &filter.Error{Name: "cursor", Problem: "must be the nextCursor of a page with the same filter and order"}
	}
	at, id := where.Arg(time.UnixMicro(int64(binary.BigEndian.Uint64(raw)))), where.Arg(uuid.UUID(raw[8:sortKeySize]))
	operator := "<"
	if s.ascending() {
		operator = ">"
	}
	// The first term prunes partitions, and serves the indexes that lack the id.
	where.And("event_time " + operator + "= " + at + " AND (event_time, event_id) " + operator + " (" + at + ", " + id + ")")
	return nil
}
