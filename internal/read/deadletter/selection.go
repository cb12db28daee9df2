package deadletter

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/filter"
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

// Criteria select dead letters by what they have in common. A letter must match each part
// that is given.
type Criteria struct {
	Reason []string    `placeholder:"CODE" help:"Those with these reasons."`
	Topic  []string    `help:"Those from these topics."`
	From   filter.Time `placeholder:"TIME" help:"Those refused from this time on: RFC 3339, a date in UTC, or a time ago such as 8h."`
	To     filter.Time `placeholder:"TIME" help:"Those refused before this time."`
}

// Resolve returns the criteria with their lists split and their words as they are stored, or a
// *filter.Error. Neither a reason nor a topic's name can hold a comma or a space.
func (c Criteria) Resolve() (_ Criteria, err error) {
	if c.Reason, err = lowerItems("reason", c.Reason); err != nil {
		return c, err
	}
	if c.Topic, err = filter.Split("topic", c.Topic); err != nil {
		return c, err
	}
	return c, filter.Range{From: c.From, To: c.To}.Check()
}

func lowerItems(name string, lists []string) ([]string, error) {
	items, err := filter.Split(name, lists)
	for i, item := range items {
		items[i] = strings.ToLower(item)
	}
	return items, err
}

// Values returns the parts that are given, as parameters of the API.
func (c Criteria) Values() url.Values {
	values := (&filter.Filter{Range: filter.Range{From: c.From, To: c.To}}).Values()
	for name, list := range map[string][]string{"reason": c.Reason, "topic": c.Topic} {
		if len(list) > 0 {
			values[name] = list
		}
	}
	return values
}

func (c Criteria) filter(states []string) postgres.LetterFilter {
	return postgres.LetterFilter{Reasons: c.Reason, Topics: c.Topic, States: states, From: c.From.Bound(), To: c.To.Bound()}
}

// Warnings names the reasons of resolved criteria that no dead letter has, where one that is
// near has been given to some.
func (c Criteria) Warnings(ctx context.Context, store *postgres.Store) (warnings []string, err error) {
	if len(c.Reason) == 0 {
		return nil, nil
	}
	counts, err := store.CountDeadLetters(ctx, postgres.LetterFilter{})
	given := filter.Words{}
	for _, count := range counts {
		given[count.Reason] = count.Reason
	}
	for _, reason := range c.Reason {
		if nearest := given.Nearest(reason); nearest != "" && nearest != reason {
			warnings = append(warnings, fmt.Sprintf("no dead letter has the reason %q; did you mean %s?", reason, nearest))
		}
	}
	return warnings, err
}

// Selection says which dead letters to retry or discard: those that have one of the
// names, if any are given, and meet the criteria, which must be resolved.
type Selection struct {
	Names
	Criteria
	// All must be set if no part is given, so that a forgotten argument cannot
	// change every dead letter.
	All bool
}

// ErrEmptySelection is returned for a Selection that has no part and does not set All.
var ErrEmptySelection = errors.New("no dead letters are selected")

func (s Selection) filter(states []string) (postgres.LetterFilter, error) {
	if !s.All && s.empty() && len(s.Values()) == 0 {
		return postgres.LetterFilter{}, ErrEmptySelection
	}
	f := s.Criteria.filter(states)
	f.RecordIDs, f.Coordinates = s.RecordIDs, s.Coordinates
	return f, nil
}
