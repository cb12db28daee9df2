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

	// Protect, if set, applies the field rules to a correction, so that it is protected like
	// the value that it replaces.
	Protect func(e *event.Event, old event.Field, value string) (string, error)
	// Keys decrypt the removed values and the dead letters, so that the plaintext of one can
	// be searched for in the other.
	Keys protect.Keys

	// selection and attributeKeys are set by resolved.
	selection     *filter.Selection
	attributeKeys filter.Words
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

// LoadFieldRules loads the field keys, and for a correction the catalogue's field
// rules too. A missing key is an error only for a correction that must be encrypted.
func (r *Request) LoadFieldRules(s *config.Settings) (err error) {
	if r.Keys, err = protect.LoadKeys(s.Ingest.FieldKeys); err != nil || r.Correction == "" {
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
	r.Filter, r.attributeKeys = r.selection.Meant, v.AttributeKeys
	return &r, nil
}

// selects reports whether the request selects the field at path.
func (r *Request) selects(path string) bool {
	return len(r.Fields) == 0 || slices.ContainsFunc(r.Fields, func(field string) bool { return r.covers(field, path) })
}

// covers reports whether one of Fields stands for the field at path. The key of a meta attribute
// is read as a filter's is.
func (r *Request) covers(field, path string) bool {
	spellings := []string{field}
	for _, prefix := range event.Prefixes[:2] {
		if key, found := strings.CutPrefix(field, prefix); found {
			for _, spelling := range r.attributeKeys.Spellings(key) {
				spellings = append(spellings, prefix+spelling)
			}
		}
	}
	return slices.ContainsFunc(spellings, func(field string) bool {
		return path == field || r.Correction == "" && strings.HasPrefix(path, field+".")
	})
}

// orderFor returns the order for an event, which is empty if the event is already as
// requested. It also returns the values that the order removes, and whether the event has any
// selected field.
func (r *Request) orderFor(e *event.Event) (order *event.Order, removed []string, hasField bool, err error) {
	order = &event.Order{Event: e.ID, Batch: e.BatchID, Fields: map[string]*event.Correction{}}
	if r.Void {
		order.Void = !e.Voided
		return order, nil, true, nil
	}
	for f := range e.Fields {
		if !r.selects(f.Path()) {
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
		order.Fields[f.Path()], removed = correction, append(removed, r.Keys.Plain(e, f))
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
