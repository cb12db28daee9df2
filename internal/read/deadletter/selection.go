package deadletter

import (
	"errors"
	"fmt"
	"regexp"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/sink/postgres"
)

// Names identifies individual dead letters.
type Names struct {
	RecordIDs []uuid.UUID
	// Coordinates have the form TOPIC/PARTITION/OFFSET.
	Coordinates []string
}

var coordinates = regexp.MustCompile(`^[^/]+/\d+/\d+$`)

// ParseNames reads names that are each a record id or TOPIC/PARTITION/OFFSET.
func ParseNames(texts ...string) (names Names, err error) {
	for _, text := range texts {
		if id, err := uuid.Parse(text); err == nil {
			names.RecordIDs = append(names.RecordIDs, id)
		} else if coordinates.MatchString(text) {
			names.Coordinates = append(names.Coordinates, text)
		} else {
			return Names{}, fmt.Errorf("%q names no dead letter: give its id, or TOPIC/PARTITION/OFFSET", text)
		}
	}
	return names, nil
}

func (n Names) empty() bool { return len(n.RecordIDs)+len(n.Coordinates) == 0 }

// Selection says which dead letters to retry or discard. A letter must match
// each part that is given: one of the names, one of the reasons, one of the topics.
type Selection struct {
	Names
	Reasons, Topics []string
	// All must be set if no part is given, so that a forgotten argument cannot
	// change every dead letter.
	All bool
}

// ErrEmptySelection is returned for a Selection that has no part and does not set All.
var ErrEmptySelection = errors.New("no dead letters are selected")

func (s Selection) filter(states []string) (postgres.LetterFilter, error) {
	if !s.All && s.empty() && len(s.Reasons)+len(s.Topics) == 0 {
		return postgres.LetterFilter{}, ErrEmptySelection
	}
	return postgres.LetterFilter{RecordIDs: s.RecordIDs, Coordinates: s.Coordinates, Reasons: s.Reasons, Topics: s.Topics, States: states}, nil
}
