// Package position compares how far each input partition has got in Kafka's
// log, in the consumer group and in Postgres.
package position

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
)

// Log identifies a partition for as long as each of its offsets means one
// record. Re-creating the topic changes TopicID; a truncation starts a new Era.
type Log struct {
	Topic     string    `json:"topic"`
	TopicID   uuid.UUID `json:"topicId"`
	Partition int32     `json:"partition"`
	Era       int32     `json:"era"`
}

func (l Log) String() string { return fmt.Sprintf("%s/%d", l.Topic, l.Partition) }

// At returns the coordinates of an offset. The record id is a version 8 UUID:
// ten bytes of a hash of the log, then the offset, so that a range of offsets
// is a range of ids. It is part of the stored format.
func (l Log) At(offset int64) event.Coordinates {
	var name [24]byte
	copy(name[:], l.TopicID[:])
	binary.BigEndian.PutUint32(name[16:], uint32(l.Partition))
	binary.BigEndian.PutUint32(name[20:], uint32(l.Era))
	sum := sha256.Sum256(name[:])

	var id uuid.UUID
	binary.BigEndian.PutUint64(id[8:], uint64(offset))
	copy(id[:10], sum[:])
	id[6] = id[6]&0x0f | 0x80
	id[8] = id[8]&0x3f | 0x80
	return event.Coordinates{RecordID: id, Topic: l.Topic, Partition: l.Partition, Offset: offset}
}

// CommitMark is the metadata of the offsets that we commit for this log. An
// offset without it was reset by a tool or is left from another log, and so
// says nothing about what was published.
func (l Log) CommitMark() string { return fmt.Sprintf("%s%s %d", markPrefix, l.TopicID, l.Era) }

const markPrefix = "auditsink/1 "

// IsCommitMark reports whether an offset with this metadata was committed by any auditsink.
func IsCommitMark(metadata string) bool { return strings.HasPrefix(metadata, markPrefix) }

// Position is a row of audit.positions.
type Position struct {
	Log
	// Next is the first offset that has no disposition yet.
	Next int64 `json:"nextOffset"`
	// LeaderEpoch is that of the record before Next, or -1.
	LeaderEpoch int32 `json:"-"`
	// Published is how far Postgres knows the dispositions to be on the topics.
	Published int64 `json:"publishedOffset"`
	// AdvancedAt and AdvancedIn say when ingestion last moved Next. A refill does
	// not count. They are zero if that is not known.
	AdvancedAt time.Time   `json:"-"`
	AdvancedIn Incarnation `json:"-"`
}

// Partition is a position beside what Kafka says.
type Partition struct {
	Position
	// Start and End bound the records that Kafka holds.
	Start int64 `json:"logStartOffset"`
	End   int64 `json:"logEndOffset"`
	// Committed is the offset that we last committed for the group, or -1.
	Committed int64 `json:"committedOffset"`
	// Unsaved is true while Postgres has no row for it.
	Unsaved bool `json:"-"`

	// intactTo is where the log stops being the one that we read.
	intactTo int64
}

// Resume is the first offset whose disposition is not known to be published.
func (p Partition) Resume() int64 { return max(p.Committed, p.Published) }

// Lag is how many offsets are not yet in both sinks.
func (p Partition) Lag() int64 { return max(0, p.End-min(p.Resume(), p.Next)) }

// RefillTo is the offset up to which dispositions were published that Postgres may
// have lost, by a restore or a failover. It has lost them if Next is lower.
func (p Partition) RefillTo() int64 { return min(p.Committed, p.End) }

// Gap is a range of offsets, From included and To not, that Kafka has lost.
type Gap struct {
	Position
	From, To int64
	// Truncated means that the log's end went back, and the offsets will be
	// used again. Otherwise its start overtook us.
	Truncated bool
}

func (g Gap) String() string {
	cause := "were deleted before they were stored"
	if g.Truncated {
		cause = "were read, and then cut from the log"
	}
	return fmt.Sprintf("%s: offsets %d to %d %s", g.Log, g.From, g.To-1, cause)
}

// Gap returns the records that stand in the way of going on, if any.
func (p Partition) Gap() (Gap, bool) {
	switch {
	case p.Next < p.Start:
		return Gap{Position: p.Position, From: p.Next, To: p.Start}, true
	case p.Next > p.intactTo, p.Next == p.End && p.Committed > p.End:
		return Gap{Position: p.Position, From: p.intactTo, To: max(p.Next, p.Committed), Truncated: true}, true
	}
	return Gap{}, false
}
