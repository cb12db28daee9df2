package deadletter

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/read/inspect"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/sink/postgres"
)

// ErrNotFound is returned by Get and Find when no dead letter matches.
var ErrNotFound = errors.New("there is no such dead letter")

// Get returns a dead letter with its record. One outside the reader's scope is not found.
func (r Reader) Get(ctx context.Context, recordID uuid.UUID) (*event.DeadLetter, error) {
	if r.Scope != nil {
		s, err := r.newScan(ctx, Criteria{})
		if err != nil {
			return nil, err
		}
		if group, err := s.groupOf(ctx, recordID); group == nil {
			return nil, cmp.Or(err, ErrNotFound)
		}
	}
	letter, err := r.Store.DeadLetter(ctx, recordID)
	if err == nil && letter == nil {
		return nil, ErrNotFound
	}
	return letter, err
}

// Find is Get for one name from ParseNames. It fails if the name's coordinates
// match several letters, which happens when a topic was re-created.
func (r Reader) Find(ctx context.Context, name Names) (*event.DeadLetter, error) {
	if len(name.Coordinates) == 0 {
		return r.Get(ctx, name.RecordIDs[0])
	}
	matches, err := r.Store.DeadLetters(ctx, postgres.LetterFilter{Coordinates: name.Coordinates}, nil, 2)
	switch {
	case err != nil:
		return nil, err
	case len(matches) == 0:
		return nil, ErrNotFound
	case len(matches) > 1:
		return nil, fmt.Errorf("%s was used more than once, by a re-created topic: give an id from `auditsink dead-letters list --json`", name.Coordinates[0])
	}
	return r.Get(ctx, matches[0].RecordID)
}

// Viewer decrypts and decodes the records that dead letters hold.
type Viewer struct {
	Keys protect.Keys
	// Decoder is nil if there is no usable registry, and DecoderErr then says why.
	Decoder    *avro.Decoder
	DecoderErr error
	// OpenSealed allows sealed letters to be decrypted. The field rules were never
	// applied to those, so they may hold values that the rules would have dropped.
	OpenSealed bool
}

// Details is a dead letter together with the content of its record.
type Details struct {
	*event.DeadLetter
	inspect.Content
	// Signature is left to the caller, who has it from CheckSignature.
	Signature Signature `json:"signature,omitempty"`
}

var errSealed = errors.New("it is sealed, and may hold fields that are to be dropped: only `auditsink dead-letters show` opens it")

func (v Viewer) open(letter *event.DeadLetter) (*kgo.Record, *protect.Command, error) {
	// An erased letter has no value, so there is nothing to withhold.
	if !v.OpenSealed && letter.Form == event.FormSealed && letter.Value != nil {
		return letter.Record(), nil, errSealed
	}
	return v.Keys.Open(letter)
}

// Decrypts reports whether Show uses the field keys for a letter.
func (v Viewer) Decrypts(letter *event.DeadLetter) bool {
	return len(v.Keys) > 0 && (letter.Form == event.FormProtected || v.OpenSealed && letter.Form == event.FormSealed)
}

// Show decodes as much of a letter's record as it can. If it cannot decode the
// value, the content says why.
func (v Viewer) Show(ctx context.Context, letter *event.DeadLetter) Details {
	record, command, openErr := v.open(letter)
	// Without a registry, the bytes are still worth showing.
	content := inspect.Bytes(record, v.DecoderErr)
	switch {
	case command != nil:
		content.Value = command.Fields
	case openErr != nil:
		content = inspect.Content{Undecodable: openErr.Error()}
	case v.DecoderErr == nil:
		content, _ = inspect.Command(ctx, v.Decoder, record) // the content names a registry outage too
	}
	return Details{DeadLetter: letter, Content: content}
}

// Raw returns the bytes of a letter's original value.
func (v Viewer) Raw(letter *event.DeadLetter) ([]byte, error) {
	record, command, err := v.open(letter)
	switch {
	case command != nil:
		return nil, errors.New("field rules were in force, so its bytes were not kept: leave --raw out")
	case err != nil:
		return nil, err
	}
	return record.Value, nil
}
