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
	// FarTime holds, in Unix seconds, an event time outside the years that RFC 3339
	// allows.
	FarTime int64 `json:"farTime,omitempty"`
	// Dropped are the keys of detail that had a value, which an action may require.
	Dropped []string `json:"dropped,omitempty"`
	// Branches are the paths of the entries that name a union's branch. A retry needs
	// them to recognise an event that was stored without those.
	Branches []string `json:"branches,omitempty"`
	// Proof is the result of the signature check. It is kept because the signed bytes
	// are not, so a retry cannot check them again.
	Proof origin.Proof `json:"proof,omitzero"`
}

// sealedRecord is the plaintext of a dead letter in the sealed form.
type sealedRecord struct {
	Key, Value []byte
	Headers    [][2][]byte
}

// Protected returns the protected form of a dead letter: the decoded command e with
// the field rules applied, and only the named headers of r. It changes e, which the
// caller must not use afterwards.
func (p *Policy) Protected(recordID uuid.UUID, e *event.Event, proof origin.Proof, r *kgo.Record, headers ...string) event.Kept {
	c := Command{Version: protectedFormVersion, Proof: proof, Branches: e.Fingerprints.Branches}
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

// Sealed returns the sealed form of a dead letter, for a record that could not be
// decoded: the whole record, encrypted. With no key it returns the withheld form,
// which keeps nothing.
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

// Open returns a dead letter's record, decrypted if it was sealed. For the protected
// form it returns the decrypted command, and a record that has only the kept headers.
// If some of the command's values cannot be decrypted, it returns both the command and
// an error.
func (k Keys) Open(letter *event.DeadLetter) (*kgo.Record, *Command, error) {
	r, o := letter.Record(), deadLetterOwner(letter.RecordID)
	switch {
	case letter.Form == event.FormWithheld:
		return r, nil, errors.New("nothing of it was kept, as it could not be decoded and there was no field key")
	case letter.Form == event.FormOriginal, letter.Value == nil: // An erased dead letter has no value.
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

// Event returns the command, to be validated again.
func (c *Command) Event() *event.Event {
	e := &event.Event{AuditEventV1: c.Fields, Fingerprints: event.Fingerprints{Branches: c.Branches}}
	if c.FarTime != 0 {
		e.EventTime = time.Unix(c.FarTime, 0).UTC()
	}
	return e
}

// Apply validates e against the catalogue. The dropped keys of detail count as
// present, so that a retry still satisfies an action's requiredDetail.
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
