package query

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/follow"
	"github.com/auditsink/auditsink/sink/postgres"
)

// ErrCursorLost is for a cursor of the feed that points into another history than the database's.
var ErrCursorLost = errors.New("the cursor is of another installation, or of events that a restore or a failover has undone, " +
	"so going on could skip events: start from the beginning or with a time in from, and ignore the event ids that you have")

// feedPosition is how far a poller has come. Its zero value is the beginning.
type feedPosition struct {
	// Place and StoredAt are those of a batch. After a restore, another batch may have the place.
	Place, StoredAt int64
	// Inside says that the batch was read only up to the event with the key that follows.
	Inside    bool
	Partition int32
	Offset    int64
	EventID   uuid.UUID
}

func endOf(b follow.Batch) feedPosition {
	if b.Place == 0 {
		return feedPosition{}
	}
	return feedPosition{Place: b.Place, StoredAt: b.StoredAt.UnixMicro()}
}

// check makes sure that the database has the position's batch. The order is final, so it then has
// the same batches before it too.
func (p feedPosition) check(ctx context.Context, tx pgx.Tx) error {
	if p.Place == 0 {
		return nil
	}
	found, err := follow.UpTo(ctx, tx, p.Place)
	if err != nil || endOf(found) == (feedPosition{Place: p.Place, StoredAt: p.StoredAt}) {
		return err
	}
	if standby, err := postgres.IsStandby(ctx, tx); err != nil {
		return err
	} else if standby && found.Place < p.Place {
		return postgres.ErrStandbyBehind
	}
	return ErrCursorLost
}

// A cursor of the feed is a version, a feedPosition, the instant of each relative bound of the search,
// and a checksum. Without those instants, from=1h would move on while a poller catches up, and skip
// events. The checksum covers no other filter, so that a poller can change its filter and keep its place.
const feedCursorVersion = 1

func (s *Search) feedChecksum(content []byte) []byte {
	sum := sha256.Sum256(slices.Concat(content, []byte("feed "+s.From.Relative+"/"+s.To.Relative)))
	return sum[:6]
}

func (s *Search) feedCursor(p feedPosition) string {
	content, _ := binary.Append([]byte{feedCursorVersion}, binary.BigEndian, p) // every field has a fixed size
	for _, t := range s.RelativeBounds() {
		content = appendTime(content, t.Time)
	}
	return base64.RawURLEncoding.EncodeToString(slices.Concat(content, s.feedChecksum(content)))
}

// resume returns a cursor's position, and gives the relative bounds the instants of the first poll.
func (s *Search) resume(cursor string) (p feedPosition, err error) {
	if s.PinNow(); cursor == "" {
		return p, nil
	}
	bounds, instants := s.RelativeBounds(), 1+binary.Size(p)
	size := instants + timeSize*len(bounds)
	raw, err := base64.RawURLEncoding.DecodeString(cursor)
	if err != nil || len(raw) < size || raw[0] != feedCursorVersion || !bytes.Equal(raw[size:], s.feedChecksum(raw[:size])) {
		return p, &filter.Error{Name: "cursor", Problem: "must be a nextCursor of the feed, with the same times ago, such as from=1h, as then"}
	}
	for i, t := range bounds {
		t.Time = readTime(raw[instants+i*timeSize:])
	}
	_, err = binary.Decode(raw[1:], binary.BigEndian, &p)
	return p, err
}
