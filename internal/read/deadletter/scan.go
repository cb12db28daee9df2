package deadletter

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Reader reads and changes the dead letters of a store.
//
// A letter's service and its refused value are stored only in its record, where the signature, erasure
// and retention reach them. So groups, searches and scopes decode the records each time. They never
// use a field key.
type Reader struct {
	Store *postgres.Store
	// Decoder is nil if there is no registry. Only protected letters can be decoded then.
	Decoder *avro.Decoder
	// Scope, unless it is nil, hides all letters but those whose command it matches.
	Scope *filter.Selection
}

// ErrRegistry is an outage of the schema registry. To go on would put letters into the wrong groups.
var ErrRegistry = errors.New("the schema registry could not answer, so the dead letters cannot be decoded")

// decodes reports whether it takes the letters' records to say which of them match.
func (r Reader) decodes(c Criteria) bool { return r.Scope != nil || c.ReadsRecords() }

func (r Reader) resolveQuery(ctx context.Context, query string) (*filter.Selection, *filter.Vocabulary, error) {
	f := &filter.Filter{Query: query}
	vocabulary, err := r.Store.Vocabulary(ctx, f)
	if err != nil {
		return nil, nil, err
	}
	vocabulary.ListedKeysOnly = true // as in a search of events
	// Which ids the stored events have must not decide which letters match: those events may be outside the scope.
	vocabulary.StoredIDs = nil
	selection, err := f.Resolve(vocabulary)
	return selection, vocabulary, err
}

// undecodable are the reasons for which a record was no command. Those records are not tried
// again, since each unknown schema id would cost a request to the registry.
var undecodable = []string{
	string(schemas.ReasonEmptyValue), string(schemas.ReasonBadFraming), string(schemas.ReasonUnknownSchema),
	string(schemas.ReasonUnsupportedSchema), string(schemas.ReasonWrongRecord), string(schemas.ReasonMalformedPayload),
}

// scan decodes dead letters, and applies the scope and the criteria that Postgres cannot.
type scan struct {
	Reader
	// search is nil if there is neither a scope nor a query. vocabulary and actions go with it.
	search     *filter.Selection
	vocabulary *filter.Vocabulary
	actions    map[string]struct{ Category, Severity string }
	// group is nil unless the criteria name one. It then has only the letter that the id names.
	group *Group
	// causes spares the letters of one message the regular expressions.
	causes map[[2]string]cause
}

const mostCachedCauses = 1000

func (r Reader) newScan(ctx context.Context, c Criteria) (s *scan, err error) {
	s = &scan{Reader: r, causes: map[[2]string]cause{}}
	var asked *filter.Selection
	if r.Scope != nil || c.Query != "" {
		if asked, s.vocabulary, err = r.resolveQuery(ctx, c.Query); err != nil {
			return nil, err
		}
		if err := r.Store.View(ctx, "read the catalogue", func(tx pgx.Tx) error {
			return tx.QueryRow(ctx, `SELECT jsonb_object_agg(name, jsonb_build_object('category', category, 'severity', severity)) FROM audit.actions`).Scan(&s.actions)
		}); err != nil {
			return nil, err
		}
	}
	// The letter that names a group must be in the scope, and need not match the query.
	if s.search = r.Scope; c.Group != "" {
		if s.group, err = s.findGroup(ctx, c.Group); err != nil {
			return nil, err
		}
	}
	if s.search = asked; r.Scope != nil {
		s.search = asked.Within(r.Scope)
	}
	return s, nil
}

// each calls fn with every letter that matches, without its record, in no order.
func (s *scan) each(ctx context.Context, matching postgres.LetterFilter, fn func(*event.DeadLetter, description)) error {
	if s.group != nil && len(matching.Reasons) == 0 {
		matching.Reasons = []string{string(s.group.Reason)}
	}
	return s.Store.EachLetterToDecode(ctx, matching, undecodable, func(letter *event.DeadLetter) error {
		c := s.causeOf(letter)
		if s.group != nil && c.text != s.group.key.cause {
			return nil
		}
		e, err := s.command(ctx, letter)
		if err != nil {
			return err
		}
		d := describe(letter, c, e)
		// What is no command matches no search, not even one that only excludes.
		if (s.group == nil || d.key == s.group.key) && (s.search == nil || e != nil && s.search.Matches(s.asStored(e, letter))) {
			letter.Kept = event.Kept{Form: letter.Form}
			fn(letter, d)
		}
		return nil
	})
}

// groupOf returns a group with just one letter, or nil if that is missing or does not match.
func (s *scan) groupOf(ctx context.Context, recordID uuid.UUID) (g *Group, err error) {
	if err := s.each(ctx, postgres.LetterFilter{RecordIDs: []uuid.UUID{recordID}}, func(letter *event.DeadLetter, d description) {
		g = new(Group)
		g.add(letter, d)
	}); err != nil {
		return nil, err
	}
	return g, nil
}

func (s *scan) causeOf(letter *event.DeadLetter) cause {
	refusal := [2]string{string(letter.Reason), letter.Message}
	c, cached := s.causes[refusal]
	if !cached {
		if len(s.causes) == mostCachedCauses {
			clear(s.causes)
		}
		c = causeOf(letter.Reason, letter.Message)
		s.causes[refusal] = c
	}
	return c
}

// command returns what a letter's producer sent, or nil if that cannot be decoded. With no search,
// it may have only the fields that describe uses.
func (s *scan) command(ctx context.Context, letter *event.DeadLetter) (*event.Event, error) {
	switch {
	case letter.Value == nil:
		return nil, nil
	case letter.Form == event.FormProtected:
		return protectedCommand(letter, s.search != nil), nil
	case letter.Form != event.FormOriginal || s.Decoder == nil:
		return nil, nil
	}
	e := new(event.Event)
	err := s.Decoder.Command(ctx, letter.Record(), &e.AuditEventV1)
	if _, refused := errors.AsType[*schemas.Refusal](err); refused {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrRegistry, err)
	}
	return e, nil
}

// protectedCommand leaves encrypted values as they are. Unless whole is set it skips the maps, which
// take most of the time.
func protectedCommand(letter *event.DeadLetter, whole bool) *event.Event {
	if whole {
		if _, c, _ := protect.Keys(nil).Open(letter); c != nil { // the error is that there is no key
			return c.Event()
		}
		return nil
	}
	var kept struct {
		Version int
		Command struct {
			Action, Outcome, Service string
			Source                   struct{ SourceType string }
			Target                   struct{ TargetType string }
		}
	}
	if json.Unmarshal(letter.Value, &kept) != nil || kept.Version != 1 {
		return nil
	}
	e, c := new(event.Event), &kept.Command
	e.Action, e.Outcome, e.Service, e.Source.Type, e.Target.Type = c.Action, c.Outcome, c.Service, c.Source.SourceType, c.Target.TargetType
	return e
}

// asStored spells and enriches a command as today's catalogue would. Otherwise an alias would get
// past a scope that excludes its name.
func (s *scan) asStored(e *event.Event, letter *event.DeadLetter) *event.Event {
	v := s.vocabulary
	e.Action, e.Outcome = v.Actions.Spellings(e.Action)[0], strings.ToUpper(strings.TrimSpace(e.Outcome))
	e.Source.Type, e.Target.Type = v.SourceTypes.Spellings(e.Source.Type)[0], v.TargetTypes.Spellings(e.Target.Type)[0]
	for _, meta := range []schemas.Attributes{e.Source.Meta, e.Target.Meta} {
		for i := range meta {
			meta[i].Key = v.AttributeKeys.Spellings(meta[i].Key)[0]
		}
		meta.Sort()
	}
	e.Category, e.Severity, e.Origin = s.actions[e.Action].Category, s.actions[e.Action].Severity, schemas.OriginUnverified
	e.Identify(letter.Coordinates)
	return e
}
