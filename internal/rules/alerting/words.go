package alerting

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/schemas"
)

// errHidden marks a rule that the catalogue's field rules would keep from ever firing.
var errHidden = errors.New("the catalogue encrypts or drops it, so its values cannot be compared")

// language reads a rule's conditions and fields. Where a search would warn and go on, it refuses:
// nobody reads the warnings of a rule that never fires.
type language struct {
	*filter.Vocabulary
	// catalog is nil if the field rules are not known, or do not apply.
	catalog *enums.Catalog
}

func (l language) hides(path string) bool {
	return l.catalog != nil && l.catalog.Treatment(path) != enums.Keep
}

// onlyOwn reports whether an expression plainly asks for auditsink's own events alone. Field rules do
// not apply to those.
func onlyOwn(expression string) bool {
	var own, other bool
	for _, m := range (&filter.Filter{Query: expression}).Mentions() {
		if m.Required && (m.Name == "action" || m.Name == "own") {
			is := strings.HasPrefix(strings.ToUpper(m.Value), event.OwnPrefix) || strings.EqualFold(m.Value, "true")
			own, other = own || is, other || !is
		}
	}
	return own && !other
}

func (l language) condition(expression string) (*filter.Selection, error) {
	f := &filter.Filter{Query: expression}
	selection, err := f.Resolve(l.Vocabulary)
	if invalid, ok := errors.AsType[*filter.Error](err); ok {
		return nil, errors.New(invalid.Problem)
	} else if err != nil {
		return nil, err
	}
	if len(selection.Warnings) > 0 {
		return nil, errors.New(strings.Replace(selection.Warnings[0], filter.SearchedAnyway, "", 1))
	}
	if f.PinNow(); len(f.RelativeBounds()) > 0 {
		return nil, errors.New("a rule cannot have a time ago in from: or to:; give it a window with within")
	}
	for _, m := range f.Mentions() {
		if err := l.check(m); err != nil {
			return nil, err
		}
	}
	return selection, nil
}

// check refuses what a search accepts without a warning, and no event can match.
func (l language) check(m filter.Mention) error {
	value, anyValue := strings.ToUpper(m.Value), m.Prefix && m.Value == ""
	switch m.Name {
	case "action":
		return l.checkActions(value, m.Prefix)
	case "detail":
		if !anyValue && l.hides("detail."+m.Key) {
			return fmt.Errorf("detail.%s: %w", m.Key, errHidden)
		}
	case "attribute":
		if key := l.AttributeKeys.Spellings(m.Key)[0]; !anyValue && l.hides(event.Prefixes[0]+key) && l.hides(event.Prefixes[1]+key) {
			return fmt.Errorf("%s: %w", key, errHidden)
		}
	}
	return nil
}

func (l language) checkActions(list string, prefix bool) error {
	own := filter.Words{}
	for _, action := range event.OwnActions() {
		own[action] = action
	}
	if prefix {
		names := slices.AppendSeq(slices.Collect(maps.Values(l.Actions)), maps.Keys(own))
		if !slices.Contains(l.Open, "actions") && !slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, list) }) {
			return fmt.Errorf("no action starts with %.64q", list)
		}
		return nil
	}
	for action := range strings.SplitSeq(list, ",") {
		switch action = strings.TrimSpace(action); {
		case action == alert.FiredAction:
			return fmt.Errorf("rules never see %s, so that no alert sets off another", action)
		case strings.HasPrefix(action, event.OwnPrefix) && own[action] == "":
			return fmt.Errorf("auditsink has no own action %.64q%s", action, suggest(own.Nearest(action)))
		}
	}
	return nil
}

func suggest(nearest string) string {
	if nearest == "" {
		return ""
	}
	return "; did you mean " + nearest + "?"
}

// fixedFields are those that every event can have. An actor with no id, such as a SYSTEM, is one source.
var fixedFields = map[string]func(*event.Event) string{
	"source":     func(e *event.Event) string { return e.Source.Type + "\x00" + e.Source.ID },
	"sourceType": func(e *event.Event) string { return e.Source.Type },
	"sourceId":   func(e *event.Event) string { return e.Source.ID },
	"target":     func(e *event.Event) string { return e.Target.Type + "\x00" + e.Target.ID },
	"targetType": func(e *event.Event) string { return e.Target.Type },
	"targetId":   func(e *event.Event) string { return e.Target.ID },
	"action":     func(e *event.Event) string { return e.Action },
	"service":    func(e *event.Event) string { return e.Service },
	"category":   func(e *event.Event) string { return e.Category },
	"severity":   func(e *event.Event) string { return e.Severity },
	"outcome":    func(e *event.Event) string { return e.Outcome },
	"traceId":    func(e *event.Event) string { return e.TraceID },
}

func clearValue(attributes schemas.Attributes, key string) string {
	if value, _ := attributes.Get(key); !protect.Encrypted(value) {
		return value
	}
	return ""
}

func (l language) field(typed string) (Field, error) {
	known := filter.Words{}
	maps.Copy(known, l.AttributeKeys)
	for name, of := range fixedFields {
		if known[strings.ToUpper(name)] = name; column.SpeltAlike(name, typed) {
			return Field{name, of}, nil
		}
	}
	first, key, dotted := strings.Cut(typed, ".")
	switch first = strings.ToLower(first); {
	case dotted && key != "" && first == "detail":
		if l.hides("detail." + key) {
			return Field{}, fmt.Errorf("%s: %w", typed, errHidden)
		}
		return Field{"detail." + key, func(e *event.Event) string { return clearValue(e.Detail, key) }}, nil
	case !dotted || first != "attribute":
		key = typed
	}
	// Even an open list takes an unlisted key only after "attribute.", or every slip would pass for one.
	if !l.HasKey(key) && (key == typed || key == "" || !slices.Contains(l.Open, "attributeKeys")) {
		return Field{}, fmt.Errorf("there is no field %.64q%s", typed, cmp.Or(suggest(known.Nearest(strings.ToUpper(key))),
			"; give one of "+strings.Join(slices.Sorted(maps.Keys(fixedFields)), ", ")+", detail.KEY or an attribute key"))
	}
	key = l.AttributeKeys.Spellings(key)[0]
	if l.hides(event.Prefixes[0]+key) || l.hides(event.Prefixes[1]+key) {
		return Field{}, fmt.Errorf("%s: %w", key, errHidden)
	}
	return Field{key, func(e *event.Event) string {
		// The target's value must not stand in for one of the source's that was erased.
		if slices.ContainsFunc(e.Source.Meta, func(a schemas.Attribute) bool { return a.Key == key }) {
			return clearValue(e.Source.Meta, key)
		}
		return clearValue(e.Target.Meta, key)
	}}, nil
}
