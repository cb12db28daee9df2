package redact

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/schemas"
)

// Request is what an operator asks for.
type Request struct {
	Filter filter.Filter
	// Fields are paths such as detail.email. Each also selects the paths below it, and an
	// empty list selects every erasable field.
	Fields []string
	// Correction, if not empty, is the new value of the single field in Fields.
	Correction string
	// Void marks the events, and removes nothing.
	Void   bool
	By     event.Actor
	Reason string
	// EraseDoubtful erases all the doubtful dead letters too. DeadLetters names single ones, as
	// TOPIC/PARTITION/OFFSET or by record id.
	EraseDoubtful bool
	DeadLetters   []string

	// Protect, if set, applies the field rules to a correction, so that it is protected like
	// the value that it replaces.
	Protect func(e *event.Event, old event.Field, value string) (string, error)
	// Keys decrypt the removed values and the dead letters, so that the plaintext of one can
	// be searched for in the other.
	Keys protect.Keys

	// These are set by Load.
	decoder           *letterDecoder
	idempotencyHeader string
	operators         ledger.Operators

	// These are set by resolved.
	selection  *filter.Selection
	vocabulary filter.Vocabulary
	persons    []person
}

// These bounds let an order and its audit event fit a record of the internal
// topic, under Kafka's default limit of 1 MiB.
const (
	maxReasonBytes     = 4 << 10
	maxCorrectionBytes = 16 << 10
	maxOrderBytes      = 768 << 10
)

// fieldAliases maps the SQL and Avro names of the meta attributes to their prefixes in paths.
var fieldAliases = map[string]string{
	"source_meta": event.Prefixes[0], "sourceMetaAttributes": event.Prefixes[0],
	"target_meta": event.Prefixes[1], "targetMetaAttributes": event.Prefixes[1],
}

// Check validates the request, and rewrites its Fields as canonical paths.
func (r *Request) Check() error {
	switch err := r.Filter.Check(); {
	case err != nil:
		return err
	case r.Filter.Empty():
		return errors.New("say which events: --event ID, --person TYPE/ID, or another filter")
	case strings.TrimSpace(r.Reason) == "":
		return errors.New("say why: --reason TEXT")
	case len(r.Reason) > maxReasonBytes:
		return fmt.Errorf("--reason has %d bytes, and the limit is %d", len(r.Reason), maxReasonBytes)
	case len(r.Correction) > maxCorrectionBytes:
		return fmt.Errorf("the correction has %d bytes, and the limit is %d", len(r.Correction), maxCorrectionBytes)
	case r.Correction != "" && len(r.Fields) != 1:
		return errors.New("a correction replaces exactly one --field")
	case !utf8.ValidString(r.Correction):
		return errors.New("a correction must be valid UTF-8")
	}
	for i, field := range r.Fields {
		field = strings.TrimSuffix(strings.TrimSpace(field), ".*")
		switch first, rest, dotted := strings.Cut(field, "."); {
		case fieldAliases[first] == "":
		case !dotted:
			field = strings.TrimSuffix(fieldAliases[first], ".")
		case rest == "": // an unset variable in a script must not stand for every key
			return fmt.Errorf("%q lacks its key: for all of them, write %s", r.Fields[i], first)
		default:
			field = fieldAliases[first] + rest
		}
		if field != event.MessagePath && !slices.ContainsFunc(event.Prefixes[:], func(p string) bool { return strings.HasPrefix(field+".", p) }) {
			return fmt.Errorf("%q cannot be redacted: a field is message, or lies in detail, extra, source_meta or target_meta", r.Fields[i])
		}
		r.Fields[i] = field
	}
	return nil
}

// Load reads what planning needs of the settings: the field keys, the registry, the operators'
// keys, and for a correction the catalogue's field rules. A missing field key is an error only
// for a correction that must be encrypted, and a missing registry is none.
func (r *Request) Load(s *config.Settings) (err error) {
	if r.Keys, err = protect.LoadKeys(s.Ingest.FieldKeys); err != nil {
		return err
	}
	r.decoder, r.idempotencyHeader = newLetterDecoder(*s, r.Keys), s.Ingest.IdempotencyHeader
	if r.operators, err = ledger.LoadOperators(s.Ledger.OperatorKeys, s.Ledger.OperatorQuorum); err != nil || r.Correction == "" {
		return err
	}
	catalog, err := enums.Load(s.Ingest.Catalogs...)
	r.Protect = (&protect.Policy{Catalog: catalog, Keys: r.Keys}).Correction
	return err
}

// resolved returns a copy of the request whose words are read in the vocabulary.
func (r Request) resolved(v *filter.Vocabulary) (_ *Request, err error) {
	if r.selection, err = r.Filter.Resolve(v); err != nil {
		return nil, err
	}
	r.Filter, r.vocabulary = r.selection.Flags(), *v
	r.persons = personsOf(&r.Filter, v)
	if r.decoder == nil {
		r.decoder = newLetterDecoder(config.Settings{}, r.Keys)
	}
	return &r, nil
}

// wholePerson reports whether the request removes every field of a person's events.
func (r *Request) wholePerson() bool { return len(r.Fields) == 0 && len(r.persons) > 0 && !r.Void }

// onlyNamesPersons reports whether the filter does nothing but say who.
func (r *Request) onlyNamesPersons() bool {
	f := r.Filter
	f.Entity, f.SourceID, f.TargetID = nil, nil, nil
	f.Attribute = slices.DeleteFunc(slices.Clone(f.Attribute), func(pair string) bool {
		key, _, _ := strings.Cut(pair, "=")
		return event.NamesID(key)
	})
	if len(r.Filter.SourceID) > 0 {
		f.SourceType = nil
	}
	if len(r.Filter.TargetID) > 0 {
		f.TargetType = nil
	}
	return f.Empty()
}

// erasesIDs reports whether searches for the person's id go too. They do when all that is known
// of the person goes, and not for some fields or some events.
func (r *Request) erasesIDs() bool { return r.wholePerson() && r.onlyNamesPersons() }

// selectsReads reports whether the filter may select recorded reads. It must name them by id or
// action, so that erasing a person does not hide what that person searched for.
func (r *Request) selectsReads() bool {
	return len(r.Filter.Event) > 0 || slices.ContainsFunc(r.Filter.Action, func(action string) bool { return strings.HasPrefix(action, event.OwnPrefix) })
}

// searchesReads reports whether the recorded reads are searched for what the request removes.
func (r *Request) searchesReads() bool { return !r.Void && !r.selectsReads() }

// canCompare reports whether a refused command has, in words that the catalogue knows, each part
// that the filter asks about.
func (r *Request) canCompare(e *event.Event) bool {
	f, v := &r.Filter, &r.vocabulary
	if f.Query != "" { // an expression may ask about anything
		return !e.EventTime.IsZero() && v.Actions[e.Action] != "" && v.SourceTypes[e.Source.Type] != "" && v.TargetTypes[e.Target.Type] != ""
	}
	return (f.From.IsZero() && f.To.IsZero() || !e.EventTime.IsZero()) && (len(f.Service) == 0 || e.Service != "") &&
		(len(f.Action)+len(f.Category)+len(f.Severity) == 0 || v.Actions[e.Action] != "") &&
		(len(f.SourceType) == 0 || v.SourceTypes[e.Source.Type] != "") && (len(f.TargetType) == 0 || v.TargetTypes[e.Target.Type] != "")
}

// isAnothers reports whether erasing a whole person must leave a field alone. That is so for the
// meta attributes of another of the person's type, such as the customer who paid them, and for
// those of what belongs to another, such as that customer's account.
func (r *Request) isAnothers(e *event.Event, f event.Field) bool {
	side := slices.Index(event.Prefixes[:2], f.Prefix)
	if side < 0 || !r.wholePerson() {
		return false
	}
	kind, id := [...]string{e.Source.Type, e.Target.Type}[side], [...]string{e.Source.ID, e.Target.ID}[side]
	meta := [...]schemas.Attributes{e.Source.Meta, e.Target.Meta}[side]
	namesOne := func(p person) bool {
		return id != "" && p.hasType(kind) ||
			slices.ContainsFunc(meta, func(a schemas.Attribute) bool {
				return a.Value != "" && p.isKey(a.Key, &r.vocabulary) && !protect.Encrypted(a.Value)
			})
	}
	return slices.ContainsFunc(r.persons, namesOne) &&
		!slices.ContainsFunc(r.persons, func(p person) bool { return p.id == id || p.isInMeta(e, f.Prefix, &r.vocabulary) })
}

// names reports whether one of Fields is the field at path itself, and not one above it.
func (r *Request) names(path string) bool {
	return slices.ContainsFunc(r.Fields, func(field string) bool { return slices.Contains(r.spellings(field), path) })
}

// selects reports whether the request selects the field at path.
func (r *Request) selects(path string) bool {
	return len(r.Fields) == 0 || slices.ContainsFunc(r.Fields, func(field string) bool { return r.covers(field, path) })
}

// spellings returns the paths that one of Fields may mean. The key of a meta attribute is read as
// a filter's is.
func (r *Request) spellings(field string) []string {
	spellings := []string{field}
	for _, prefix := range event.Prefixes[:2] {
		if key, found := strings.CutPrefix(field, prefix); found {
			for _, spelling := range r.vocabulary.AttributeKeys.Spellings(key) {
				spellings = append(spellings, prefix+spelling)
			}
		}
	}
	return spellings
}

// covers reports whether one of Fields stands for the field at path.
func (r *Request) covers(field, path string) bool {
	return slices.ContainsFunc(r.spellings(field), func(field string) bool {
		return path == field || r.Correction == "" && strings.HasPrefix(path, field+".")
	})
}

// orderFor returns the order for an event, which is empty if the event is already as
// requested. It also returns the values that the order removes, by path, and whether the event has any
// selected field.
func (r *Request) orderFor(e *event.Event) (order *event.Order, removed map[string]string, hasField bool, err error) {
	order = &event.Order{Event: e.ID, Batch: e.BatchID, Fields: map[string]*event.Correction{}}
	if r.Void {
		order.Void = !e.Voided
		return order, nil, true, nil
	}
	removed = map[string]string{}
	for f := range e.Fields {
		if !r.selects(f.Path()) || r.isAnothers(e, f) {
			continue
		}
		hasField = true
		var correction *event.Correction
		if r.Correction != "" {
			if correction, err = r.correctionFor(e, f); err != nil {
				return nil, nil, true, err
			}
		}
		if correction == nil && f.Null || correction != nil && correction.Value == f.Value {
			continue
		}
		order.Fields[f.Path()], removed[f.Path()] = correction, r.Keys.Plain(e, f)
	}
	return order, removed, hasField, nil
}

func (r *Request) correctionFor(e *event.Event, f event.Field) (c *event.Correction, err error) {
	c = &event.Correction{Value: r.Correction, Salt: make([]byte, ledger.SaltSize)}
	_, _ = rand.Read(c.Salt) // never fails
	if slices.Contains(e.Escaped, f.Path()) {
		c.Value = strings.ReplaceAll(c.Value, `\`, `\\`)
	}
	if slices.Contains(event.Prefixes[:2], f.Prefix) && event.NamesID(f.Key) && len(c.Value) > event.MaxIDBytes {
		return nil, fmt.Errorf("the correction has %d bytes, and the limit for an id is %d", len(c.Value), event.MaxIDBytes)
	}
	if r.Protect != nil {
		c.Value, err = r.Protect(e, f, c.Value)
	}
	return c, err
}
