package deadletter

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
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
	Group  string      `name:"in-group" placeholder:"ID" help:"Those of one group, by its id from \"list --groups\"."`
	Query  string      `placeholder:"EXPRESSION" help:"Those whose command matches this search expression."`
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
	if c.Group != "" {
		if _, _, err := parseGroupID(c.Group); err != nil {
			return c, err
		}
	}
	if c.Query != "" && strings.TrimSpace(c.Query) == "" {
		return c, &filter.Error{Name: "q", Problem: "must not be blank"}
	}
	if c.Query != "" {
		if err := (&filter.Filter{Query: c.Query}).Check(); err != nil {
			return c, err
		}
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
	for name, text := range map[string]string{"group": c.Group, "q": c.Query} {
		if text != "" {
			values.Set(name, text)
		}
	}
	return values
}

// ReadsRecords reports whether only a letter's record can say if it meets the criteria.
func (c Criteria) ReadsRecords() bool { return c.Group != "" || c.Query != "" }

func (c Criteria) filter(states []string) postgres.LetterFilter {
	return postgres.LetterFilter{Reasons: c.Reason, Topics: c.Topic, States: states, From: c.From.Bound(), To: c.To.Bound()}
}

// inStates is filter for states as somebody typed them.
func (c Criteria) inStates(typed []string) (postgres.LetterFilter, error) {
	states, err := lowerItems("state", typed)
	if slices.ContainsFunc(states, func(state string) bool { return !slices.Contains(States, state) }) {
		err = &filter.Error{Name: "state", Problem: "must be " + strings.Join(States, " or ")}
	}
	return c.filter(states), err
}

const noRegistry = "without --registry-url most records cannot be decoded: those have no service and no refused value, and match no search and no scope"

// Warnings says why resolved criteria may match less than was meant. It names a reason that no
// dead letter has, if one that is near has been given to some.
func (r Reader) Warnings(ctx context.Context, c Criteria) (warnings []string, err error) {
	if r.decodes(c) && r.Decoder == nil {
		warnings = append(warnings, noRegistry)
	}
	if c.Query != "" {
		selection, _, err := r.resolveQuery(ctx, c.Query)
		if err != nil {
			return nil, err
		}
		warnings = append(warnings, selection.Warnings...)
	}
	// The reasons of letters outside a scope are not for its reader to learn.
	if len(c.Reason) == 0 || r.Scope != nil {
		return warnings, nil
	}
	counts, err := r.Store.CountDeadLetters(ctx, postgres.LetterFilter{})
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
