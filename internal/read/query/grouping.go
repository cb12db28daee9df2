package query

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/schemas"
)

// Grouping is the field whose values Top counts.
type Grouping struct {
	// Name is the field as it was meant.
	Name string

	// places are where an event may have a value. A search for the value looks in the same ones.
	places []place
	// ofKind is the field as an expression on the columns of audit.count_kinds, if it has them.
	ofKind   string
	warnings []string
}

// place is an SQL expression on audit.events, or a key in the map that it gives. A value that is found
// there gets label before it.
type place struct{ expression, key, label string }

func (p place) sql(w *filter.Where) string {
	if p.key == "" {
		return p.expression
	}
	return p.expression + " ->> " + w.Arg(p.key) + "::text"
}

// kindFields and eventFields give the fields that have one place. The counts know the former.
var (
	kindFields = map[string]string{
		"sourceType": "source_type", "action": "action", "targetType": "target_type", "service": "service", "category": "category",
		"severity": "severity", "outcome": "outcome", "own": "(origin = '" + schemas.OriginAuditsink + "')::text",
	}
	eventFields = map[string]string{
		"sourceId": "source_id", "targetId": "target_id", "traceId": "trace_id", "eventId": "event_id::text",
		"voided": "voided::text",
	}
	groupingNames = slices.Sorted(slices.Values(slices.Concat(
		slices.Collect(maps.Keys(kindFields)), slices.Collect(maps.Keys(eventFields)), []string{"entity"})))
)

// Grouping reads the name of a field, or returns a *filter.Error that is named after the parameter.
func (r Reader) Grouping(ctx context.Context, parameter, typed string) (*Grouping, error) {
	if err := CheckName(parameter, typed); err != nil {
		return nil, err
	}
	if key, found := strings.CutPrefix(typed, "detail."); found && key != "" {
		return &Grouping{Name: typed, places: []place{{expression: "detail", key: key}}}, nil
	}
	if expression := kindFields[typed]; expression != "" { // the usual case needs no catalogue
		return &Grouping{Name: typed, places: []place{{expression: expression}}, ofKind: expression}, nil
	}
	names, err := r.Names(ctx, groupingNames)
	if err != nil {
		return nil, err
	}
	name := names.Fixed(typed)
	keys, sure := names.AttributeNamed(typed)
	switch {
	case name == "entity":
		return byEntity(names.AttributeKeys), nil
	case name != "":
		return &Grouping{Name: name, places: []place{{expression: kindFields[name] + eventFields[name]}}, ofKind: kindFields[name]}, nil
	case keys == nil:
		return nil, names.Unknown(parameter, typed)
	}
	g := &Grouping{Name: keys[0]}
	for _, key := range keys {
		g.addAttribute(key, "")
	}
	if !sure { // as in a search, since history outlives the catalogue
		g.warnings = []string{fmt.Sprintf("the catalogue has no attribute key %.255q, whose values are counted all the same", keys[0])}
	}
	return g, nil
}

func (g *Grouping) addAttribute(key, label string) {
	g.places = append(g.places, place{"source_meta", key, label}, place{"target_meta", key, label})
}

// byEntity has values of the form TYPE/ID: the source, the target, and each listed attribute TYPE_ID.
func byEntity(keys filter.Words) *Grouping {
	g := &Grouping{Name: "entity", places: []place{{expression: "source_type || '/' || source_id"}, {expression: "target_type || '/' || target_id"}}}
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		if kind, isID := strings.CutSuffix(key, "_ID"); isID && keys[key] == key {
			g.addAttribute(key, kind+"/")
		}
	}
	return g
}
