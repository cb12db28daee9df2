package checker

import (
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

// Map holds strings and nils.
type Map = map[string]any

// Content is an event as both sinks must hold it. An empty string stands for null.
type Content struct {
	// ID is the producer's, from eventId or the header, in any form.
	ID                           string
	Time                         time.Time
	SourceType, SourceID         string
	Action                       string
	TargetType, TargetID         string
	SourceMeta, TargetMeta       Map
	Detail, Extra                Map
	Service, Outcome, ResultCode string
	Message, TraceID, SpanID     string
	Category, Severity           string
	Escaped                      []string
}

// event is a row of audit.events or a record of an output topic. Its
// Content.ID is the original id.
type event struct {
	Content
	Place
	id         string
	ingested   time.Time
	schemaID   int64
	schemaGUID string
}

func (e *event) target() string { return e.TargetType + "/" + e.TargetID }

func (e *event) identity() string {
	if e.ID == "" {
		return e.id
	}
	return e.Service + "\x00" + e.ID
}

type digest [16]byte

// hasher gives each part its length, so that no two lists of parts run together.
type hasher []byte

func (h hasher) number(n int64) hasher { return binary.AppendVarint(h, n) }

func (h hasher) text(parts ...string) hasher {
	h = h.number(int64(len(parts)))
	for _, part := range parts {
		h = append(h.number(int64(len(part))), part...)
	}
	return h
}

func (h hasher) bytes(b []byte) hasher {
	if b == nil {
		return h.number(-1)
	}
	return append(h.number(int64(len(b))), b...)
}

func (h hasher) sum() digest {
	sum := sha256.Sum256(h)
	return digest(sum[:len(digest{})])
}

// digest covers all but the id.
func (c *Content) digest() digest {
	h := make(hasher, 0, 512).number(c.Time.UnixMicro()).text(c.Escaped...).text(
		c.SourceType, c.SourceID, c.Action, c.TargetType, c.TargetID, c.Service, c.Outcome,
		c.ResultCode, c.Message, c.TraceID, c.SpanID, c.Category, c.Severity)
	for _, m := range []Map{c.SourceMeta, c.TargetMeta, c.Detail, c.Extra} {
		h = h.number(int64(len(m)))
		for _, key := range slices.Sorted(maps.Keys(m)) {
			switch value := m[key].(type) {
			case string:
				h = h.text(key, value)
			case nil:
				h = h.text(key)
			default:
				h = h.text(key, "neither", "text nor null")
			}
		}
	}
	return h.sum()
}

// wholeDigest covers everything that the two sinks have in common.
func (e *event) wholeDigest(content digest) digest {
	return make(hasher, 0, 256).bytes(content[:]).text(e.id, e.ID, e.Topic, e.schemaGUID).
		number(int64(e.Partition)).number(e.Offset).number(e.ingested.UnixMicro()).number(e.schemaID).sum()
}

func rawDigest(key, value []byte, headers []kgo.RecordHeader) digest {
	h := make(hasher, 0, len(value)+64).bytes(key).bytes(value)
	for _, header := range headers {
		h = h.text(header.Key).bytes(header.Value)
	}
	return h.sum()
}
