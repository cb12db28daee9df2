package ledger

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

// Record is an event as bundles and archives hold it: all that its hash needs.
type Record struct {
	Event    schemas.AuditEventV1 `json:"event"`
	BatchID  int64                `json:"batchId"`
	Salt     []byte               `json:"salt,omitempty"`
	Erasures *event.Erasures      `json:"erasures,omitempty"`
}

// RecordOf returns a stored event's record.
func RecordOf(e *event.Event) *Record {
	return &Record{Event: e.AuditEventV1, BatchID: e.BatchID, Salt: e.Salt, Erasures: e.Erasures}
}

// Stored returns the event as Postgres held it. It refuses a record with details that
// the hash does not cover, such as nanoseconds or another spelling of the id, since
// those could be changed unnoticed.
func (r *Record) Stored() (*event.Event, error) {
	id, err := uuid.Parse(r.Event.EventID)
	if err != nil || id.String() != r.Event.EventID {
		return nil, errors.New("its eventId is no UUID in lower case")
	}
	for _, t := range []time.Time{r.Event.EventTime, r.Event.IngestedAt} {
		if !t.Equal(time.UnixMicro(t.UnixMicro())) {
			return nil, errors.New("it has a time that is finer than a microsecond")
		}
	}
	e := &event.Event{AuditEventV1: r.Event, ID: id, BatchID: r.BatchID, Salt: r.Salt, Erasures: r.Erasures}
	if !HasValidSalts(e) {
		return nil, errors.New("its salts do not fit its fields")
	}
	return e, nil
}

// ReadLines calls fn with each line of a bundle or an archive file that is not blank,
// and with its number.
func ReadLines(r io.Reader, fn func(number int, line []byte) error) error {
	const longestLine = 256 << 20
	lines := bufio.NewScanner(transform.NewReader(r, unicode.BOMOverride(transform.Nop)))
	lines.Buffer(make([]byte, 64<<10), longestLine)
	for number := 1; lines.Scan(); number++ {
		if line := bytes.TrimSpace(lines.Bytes()); len(line) > 0 {
			if err := fn(number, line); err != nil {
				return err
			}
		}
	}
	return lines.Err()
}

// ParseLine reads a line of JSON into v. Unlike encoding/json it refuses a name that
// is unknown, repeated or in another case. With those, a forger could show a reader
// text that the verifier ignored.
func ParseLine(line []byte, v any) error {
	return json.Unmarshal(line, v, json.RejectUnknownMembers(true))
}
