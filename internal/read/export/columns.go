package export

import (
	"bytes"
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/platform/terminal"
	"github.com/auditsink/auditsink/internal/read/ocsf"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/schemas"
)

// maxColumns bounds the size of a row, in which one large value could otherwise repeat without end.
const maxColumns = 100

// cell is one column of an export. Its value is nil, a string, a list of strings, attributes, a
// time, a number or a boolean.
type cell struct {
	name  string
	value func(query.Event) any
}

// defaultNames are the columns of CSV unless others are chosen, but for the last one, "remaining".
// Programs may count on this order, so a new column comes after the released ones.
var defaultNames = func() []string {
	names := strings.Fields(`eventTime eventId sentence sourceType sourceId action targetType targetId outcome resultCode message
		service category severity traceId spanId sourceMetaAttributes targetMetaAttributes detail extra
		origin redacted escaped originalEventId kafkaTopic kafkaPartition kafkaOffset ingestedAt voided`)
	for _, c := range column.Added {
		names = append(names, c.Name())
	}
	return names
}()

var fixedNames = slices.Concat(defaultNames, []string{"corrected", "schemaId", "schemaGuid"})

func fixedCell(name string) cell {
	of := column.Named(name)
	if of == nil {
		return cell{name, func(e query.Event) any { return e.Sentence }}
	}
	return cell{name, func(e query.Event) any {
		value := reflect.ValueOf(of.Of(e.AuditEventV1)).Elem()
		if of.Nullable && value.IsZero() {
			return nil
		}
		return value.Interface()
	}}
}

// eitherSide is the value of an attribute key for which an event has several that differ, the source's first.
type eitherSide []string

// attributeCell looks on both sides of an event, as a filter does.
func attributeCell(name string, spellings []string) cell {
	return cell{name, func(e query.Event) any {
		var values eitherSide
		for _, side := range []schemas.Attributes{e.Source.Meta, e.Target.Meta} {
			for _, key := range spellings {
				if value, found := side.Get(key); found && !slices.Contains(values, value) {
					values = append(values, value)
				}
			}
		}
		switch len(values) {
		case 0:
			return nil
		case 1:
			return values[0]
		}
		return values
	}}
}

// pathCell returns the cell of a path such as detail.email, if name is one. The key of an attribute
// may be an alias, in any letter case.
func pathCell(name string, attributeKeys filter.Words) (c cell, found bool) {
	for i, prefix := range event.Prefixes {
		if key, found := strings.CutPrefix(name, prefix); found && key != "" {
			spellings := []string{key}
			if isAttribute := i < 2; isAttribute {
				spellings = attributeKeys.Spellings(key)
			}
			return cell{name, func(e query.Event) any {
				for _, key := range spellings {
					if value, found := [...]schemas.Attributes{e.Source.Meta, e.Target.Meta, e.Detail, e.Extra}[i].Get(key); found {
						return value
					}
				}
				return nil
			}}, true
		}
	}
	return c, false
}

// ResolveColumns reads j.Columns, or returns a *filter.Error. Run does so too, but a caller that
// records the read should know of a bad column first.
func (j *Job) ResolveColumns(ctx context.Context, reader query.Reader) error {
	if len(j.Columns) == 0 || j.cells != nil {
		return nil
	}
	refuse := func(problem string) error { return &filter.Error{Name: "columns", Problem: problem} }
	if j.Format == ocsf.Format {
		return refuse("cannot go with the format ocsf, whose objects have the attributes of their class")
	}
	typed, err := filter.Split("columns", j.Columns)
	if err != nil {
		return err
	}
	// It is the last column whether or not it is named.
	if typed = slices.DeleteFunc(typed, func(name string) bool { return name == "remaining" }); len(typed) == 0 || len(typed) > maxColumns {
		return refuse(fmt.Sprintf("must name from 1 to %d columns, besides remaining", maxColumns))
	}
	names, err := reader.Names(ctx, fixedNames)
	if err != nil {
		return err
	}
	cells := make([]cell, len(typed))
	for i, name := range typed {
		if err := query.CheckName("columns", name); err != nil {
			return err
		}
		c, isPath := pathCell(name, names.AttributeKeys)
		keys, isKey := names.AttributeNamed(name)
		switch fixed := names.Fixed(name); {
		case slices.Contains(typed[:i], name):
			return refuse(fmt.Sprintf("names %.255q twice", name))
		case isPath:
		case fixed != "":
			c = cell{name, fixedCell(fixed).value}
		case isKey:
			c = attributeCell(name, keys)
		default:
			return names.Unknown("columns", name)
		}
		cells[i] = c
	}
	j.cells = cells
	return nil
}

// asText returns a cell's value for CSV or a table. plain is true if no user has chosen any of it.
func asText(value any) (text string, plain bool) {
	switch value := value.(type) {
	case nil:
		return "", true
	case string:
		return value, false
	case schemas.Attributes:
		return string(value.AppendJSON(nil)), false
	case []string:
		return strings.Join(value, " "), false
	case eitherSide:
		var list bytes.Buffer
		_ = terminal.WriteJSON(&list, value, "") // a list of strings always encodes
		return strings.TrimSuffix(list.String(), "\n"), false
	case time.Time:
		return value.UTC().Format(time.RFC3339Nano), true
	default: // a number or a boolean
		return fmt.Sprint(value), true
	}
}

// chosenRow is a row as a JSON object with one member for each column, in their order.
type chosenRow struct {
	row
	cells []cell
}

func (r chosenRow) MarshalJSON() ([]byte, error) {
	out := bytes.NewBufferString("{")
	for _, c := range r.cells {
		_ = terminal.WriteJSON(out, c.name, "") // a string always encodes
		out.WriteByte(':')
		if err := terminal.WriteJSON(out, c.value(r.Event), ""); err != nil {
			return nil, err
		}
		out.WriteByte(',')
	}
	out.WriteString(`"remaining":"` + r.Remaining + `"}`)
	return out.Bytes(), nil
}

// asJSON returns what to encode for a row. With no cells that is the whole event.
func (r row) asJSON(cells []cell) any {
	if cells == nil {
		return r
	}
	return chosenRow{r, cells}
}
