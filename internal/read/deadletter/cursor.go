package deadletter

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/postgres"
)

// rank orders a list: the largest first, and then the newest. A single letter has no Count, and a
// group has the time and the id of its newest. A cursor is the rank of a page's last item, so it
// holds nothing that a producer wrote.
type rank struct {
	Count, RefusedAtMicros int64
	RecordID               uuid.UUID
}

func rankOf(letter *event.DeadLetter) rank {
	return rank{RefusedAtMicros: letter.RefusedAt.UnixMicro(), RecordID: letter.RecordID}
}

// compare is negative if r is listed before other.
func (r rank) compare(other rank) int {
	return cmp.Or(cmp.Compare(other.Count, r.Count), cmp.Compare(other.RefusedAtMicros, r.RefusedAtMicros), bytes.Compare(other.RecordID[:], r.RecordID[:]))
}

// precedes reports whether an item belongs after a cursor. A nil cursor precedes all.
func (r *rank) precedes(item rank) bool { return r == nil || r.compare(item) < 0 }

func (r *rank) place() *postgres.LetterPlace {
	if r == nil {
		return nil
	}
	return &postgres.LetterPlace{RefusedAt: time.UnixMicro(r.RefusedAtMicros), RecordID: r.RecordID}
}

// parseCursor returns nil for the first page. ofGroups says which kind of list the cursor must be from.
func parseCursor(cursor string, ofGroups bool) (*rank, error) {
	if cursor == "" {
		return nil, nil
	}
	r := new(rank)
	raw, err := base64.RawURLEncoding.DecodeString(cursor)
	if err == nil {
		_, err = binary.Decode(raw, binary.BigEndian, r)
	}
	year := time.UnixMicro(r.RefusedAtMicros).Year()
	if err != nil || len(raw) != binary.Size(r) || r.Count < 0 || (r.Count > 0) != ofGroups || year < 1 || year > 9999 {
		return nil, &filter.Error{Name: "cursor", Problem: "must be the nextCursor of a page of this list"}
	}
	return r, nil
}

// cutPage returns the first of the sorted items, and a cursor if more follow.
func cutPage[T any](items []T, size int, rankOf func(T) rank) (page []T, next *string) {
	if size > 0 && len(items) > size {
		raw, _ := binary.Append(nil, binary.BigEndian, rankOf(items[size-1])) // a rank has a fixed size
		next = new(base64.RawURLEncoding.EncodeToString(raw))
	}
	return items[:min(size, len(items))], next
}
