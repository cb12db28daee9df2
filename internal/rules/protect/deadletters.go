package protect

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/rules/origin"
	"github.com/auditsink/auditsink/schemas"
)

const protectedFormVersion = 1

// Command is the value of a dead letter in the protected form.
type Command struct {
	Version int                  `json:"version"`
	Fields  schemas.AuditEventV1 `json:"command"`
	// FarTime, in Unix seconds, stands for an event time that RFC 3339 cannot spell.
	FarTime int64 `json:"farTime,omitempty"`
	// Dropped are the keys of detail that had a value, which an action may require.
	Dropped []string `json:"dropped,omitempty"`
	// Proof outlasts the bytes that were signed.
	Proof origin.Proof `json:"proof,omitzero"`
}

// sealedRecord is what a sealed dead letter encrypts.
type sealedRecord struct {
	Key, Value []byte
	Headers    [][2][]byte
}

// Protected returns what a dead letter keeps of a command as it was decoded,
// which it consumes. Of r, only the named headers stay.
func (p *Policy) Protected(recordID uuid.UUID, e *event.Event, proof origin.Proof, r *kgo.Record, headers ...string) event.Kept {
	c := Command{Version: protectedFormVersion, Proof: proof}
	for _, a := range e.Detail {
		if !a.Null && p.Treatment("detail."+a.Key) == enums.Drop {
			c.Dropped = append(c.Dropped, a.Key)
		}
	}
	if year := e.EventTime.UTC().Year(); year < 0 || year > 9999 {
		c.FarTime, e.EventTime = e.EventTime.Unix(), time.Time{}
	}
	err := p.encrypt(deadLetterOwner(recordID), e, p.Strip(e))
	c.Fields = e.AuditEventV1
	value, unencodable := json.Marshal(c)
	if err != nil || unencodable != nil {
		return event.Kept{Form: event.FormWithheld}
	}
	kept := event.Kept{Form: event.FormProtected, Value: value}
	for _, name := range headers {
		if value := event.Header(r, name); value != nil {
			kept.Headers = append(kept.Headers, kgo.RecordHeader{Key: name, Value: value})
		}
	}
	return kept
}

// Sealed returns what a dead letter keeps of a record whose fields are unknown:
// all of it, encrypted, or nothing where there is no key.
func (k Keys) Sealed(recordID uuid.UUID, r *kgo.Record) event.Kept {
	w := sealedRecord{Key: r.Key, Value: r.Value}
	for _, h := range r.Headers {
		w.Headers = append(w.Headers, [2][]byte{[]byte(h.Key), h.Value})
	}
	plain, _ := json.Marshal(w) // bytes always encode
	value, err := k.encryptValue(deadLetterOwner(recordID), "", string(plain))
	if err != nil {
		return event.Kept{Form: event.FormWithheld}
	}
	return event.Kept{Form: event.FormSealed, Value: []byte(value)}
}

// Open returns a dead letter's record. Of a protected one it returns the
// decrypted command, and a record with the headers that were kept; that
// command comes even with an error, if just some of its values stay encrypted.
func (k Keys) Open(letter *event.DeadLetter) (*kgo.Record, *Command, error) {
	r, o := letter.Record(), deadLetterOwner(letter.RecordID)
	switch {
	case letter.Form == event.FormWithheld:
		return r, nil, errors.New("nothing of it was kept, as it could not be decoded and there was no field key")
	case letter.Form == event.FormOriginal, letter.Value == nil: // the latter was erased
		return r, nil, nil
	case letter.Form == event.FormSealed:
		var w sealedRecord
		plain, err := k.decryptValue(o, "", string(letter.Value))
		if err != nil {
			return r, nil, fmt.Errorf("it is sealed: %w", err)
		}
		if json.Unmarshal([]byte(plain), &w) != nil {
			return r, nil, errors.New("its sealed form is damaged")
		}
		r.Key, r.Value, r.Headers = w.Key, w.Value, nil
		for _, h := range w.Headers {
			r.Headers = append(r.Headers, kgo.RecordHeader{Key: string(h[0]), Value: h[1]})
		}
		return r, nil, nil
	}
	c := new(Command)
	if json.Unmarshal(letter.Value, c) != nil || c.Version != protectedFormVersion {
		return r, nil, errors.New("its protected form is damaged, or of a newer version")
	}
	e := event.Event{AuditEventV1: c.Fields}
	err := k.decrypt(o, &e)
	c.Fields, r.Value = e.AuditEventV1, nil
	return r, c, err
}

// Event returns the command, to be judged again.
func (c *Command) Event() *event.Event {
	e := &event.Event{AuditEventV1: c.Fields}
	if c.FarTime != 0 {
		e.EventTime = time.Unix(c.FarTime, 0).UTC()
	}
	return e
}

// Apply is the catalogue's, except that the dropped keys of detail count as present.
func (p *Policy) Apply(e *event.Event, dropped []string) error {
	mark := func(null bool) {
		for i := 0; len(dropped) > 0 && i < len(e.Detail); i++ {
			if _, found := slices.BinarySearch(dropped, e.Detail[i].Key); found {
				e.Detail[i].Null = null
			}
		}
	}
	mark(false)
	defer mark(true)
	return p.Catalog.Apply(&e.AuditEventV1)
}
