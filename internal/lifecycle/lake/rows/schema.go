// Package rows stores events as the rows of Parquet files, reads them back, and sorts them.
//
// A row passes through one flat form, the record, on its way to the sorter or a file and back.
// The pages are written and read here, with parquet-go's structures and encodings. That
// library's own reader allocates whatever a file's headers ask for, and these files are evidence:
// the reader accepts only what the writer can have written, so that it sees what an engine sees.
package rows

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/apache/iceberg-go"
	"github.com/google/uuid"
	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

// Row is an event in the lake.
type Row struct {
	*event.Event
	// LedgerIndex is the index of the statement of the event's batch.
	LedgerIndex int64
}

// MonthOf returns the start of a time's month in UTC, which is the partition of its row.
func MonthOf(t time.Time) time.Time {
	year, month, _ := t.UTC().Date()
	return time.Date(year, month, 1, 0, 0, 0, 0, time.UTC)
}

// Bounded returns the columns whose least and greatest values are kept. None can be erased.
func Bounded() []string {
	return []string{"event_id", "source_id", "action", "target_type", "target_id", "event_time", "ingested_at", "batch_id", "ledger_index"}
}

// field is a column of the table.
type field struct {
	iceberg.NestedField
	// of returns a pointer to the value, as column.Column.Of does.
	of func(*Row) any
	// leaves are the Parquet columns that hold it: one, or a map's keys and its values.
	leaves []*leaf
}

// leaf is a column of a Parquet file.
type leaf struct {
	// position counts the leaves before this one.
	position int
	id       int
	path     []string
	kind     format.Type
	// width is the size of a value in a record, or 0 if that varies.
	width int
	// defined is the definition level of a value that is not null.
	defined           byte
	repeated, bounded bool
}

// layout is the table's columns, in the forms that Iceberg and Parquet need.
type layout struct {
	fields []*field
	leaves []*leaf
	// elements are the Parquet schema without its root.
	elements []format.SchemaElement
}

// table is built on first use, so that a process with no lake does not pay for it.
var table = sync.OnceValue(func() *layout { return newLayout(column.Added) })

// newLayout gives out the field ids, which are part of the stored format. Added columns come
// last, so that they move none.
func newLayout(added []column.Column) *layout {
	l, lastID := new(layout), 0
	nextID := func() int { lastID++; return lastID }
	add := func(name string, nullable bool, of func(*Row) any) *field {
		f := &field{NestedField: iceberg.NestedField{ID: nextID(), Name: name, Required: !nullable}, of: of}
		l.fields = append(l.fields, f)
		return f
	}
	addColumn := func(c column.Column) *field {
		return add(c.SQL, c.Nullable, func(r *Row) any { return c.Of(&r.AuditEventV1) })
	}
	for _, c := range column.All[:len(column.All)-len(column.Added)] {
		addColumn(c)
	}
	// The id is text and not Iceberg's uuid, which Trino would not compare with a quoted id.
	l.fields[0].of = func(r *Row) any { return &r.ID }
	add("batch_id", false, func(r *Row) any { return &r.BatchID })
	add("salt", true, func(r *Row) any { return &r.Salt })
	add("erasures", true, func(r *Row) any { return &r.Erasures })
	add("ledger_index", false, func(r *Row) any { return &r.LedgerIndex })
	for _, f := range l.fields {
		l.describe(f, nextID)
	}
	for _, c := range added {
		l.describe(addColumn(c), nextID)
	}
	return l
}

// describe gives a field its types and its leaves.
func (l *layout) describe(f *field, nextID func() int) {
	text := iceberg.PrimitiveTypes.String
	switch value := f.of(&Row{Event: new(event.Event)}).(type) {
	case *schemas.Attributes:
		keyID, valueID := nextID(), nextID()
		f.Type = &iceberg.MapType{KeyID: keyID, KeyType: text, ValueID: valueID, ValueType: text}
		l.addGroup(f, deprecated.Map, &format.MapType{}, "key_value", 2)
		l.addLeaf(f, keyID, text, true, 1, "key_value", "key")
		l.addLeaf(f, valueID, text, false, 2, "key_value", "value")
		return
	case *[]string:
		element := nextID()
		// As in Postgres, an empty list is null.
		f.Type, f.Required = &iceberg.ListType{ElementID: element, Element: text, ElementRequired: true}, false
		l.addGroup(f, deprecated.List, &format.ListType{}, "list", 1)
		l.addLeaf(f, element, text, true, 2, "list", "element")
		return
	case *string, *uuid.UUID, **event.Erasures:
		f.Type = text
	case *[]byte:
		f.Type = iceberg.PrimitiveTypes.Binary
	case *time.Time:
		f.Type = iceberg.PrimitiveTypes.TimestampTz
	case *int32:
		f.Type = iceberg.PrimitiveTypes.Int32
	case *int64:
		f.Type = iceberg.PrimitiveTypes.Int64
	case *bool:
		f.Type = iceberg.PrimitiveTypes.Bool
	default:
		panic(fmt.Sprintf("the lake has no type for %s, which is a %T", f.Name, value))
	}
	var defined byte
	if !f.Required {
		defined = 1
	}
	l.addLeaf(f, f.ID, f.Type, f.Required, defined)
}

func element(name string, id int, required bool) format.SchemaElement {
	repetition := format.Optional
	if required {
		repetition = format.Required
	}
	return format.SchemaElement{Name: name, FieldID: int32(id), RepetitionType: thrift.New(repetition)}
}

// addGroup adds the two levels that Parquet has above the leaves of a map or a list.
func (l *layout) addGroup(f *field, converted deprecated.ConvertedType, logical format.LogicalTypeValue, inner string, leaves int32) {
	outer := element(f.Name, f.ID, f.Required)
	outer.NumChildren, outer.ConvertedType, outer.LogicalType.Value = thrift.New[int32](1), thrift.New(converted), logical
	l.elements = append(l.elements, outer,
		format.SchemaElement{Name: inner, RepetitionType: thrift.New(format.Repeated), NumChildren: thrift.New(leaves)})
}

func (l *layout) addLeaf(f *field, id int, of iceberg.Type, required bool, defined byte, within ...string) {
	c := &leaf{
		position: len(l.leaves), id: id, path: append([]string{f.Name}, within...), kind: format.ByteArray,
		defined: defined, repeated: len(within) > 0, bounded: slices.Contains(Bounded(), f.Name),
	}
	e := element(c.path[len(within)], id, required)
	switch of.(type) {
	case iceberg.StringType:
		e.ConvertedType, e.LogicalType.Value = thrift.New(deprecated.UTF8), &format.StringType{}
	case iceberg.TimestampTzType:
		c.kind, c.width, e.ConvertedType = format.Int64, 8, thrift.New(deprecated.TimestampMicros)
		e.LogicalType.Value = &format.TimestampType{IsAdjustedToUTC: true, Unit: format.TimeUnit{Value: &format.MicroSeconds{}}}
	case iceberg.Int64Type:
		c.kind, c.width = format.Int64, 8
	case iceberg.Int32Type:
		c.kind, c.width = format.Int32, 4
	case iceberg.BooleanType:
		c.kind, c.width = format.Boolean, 1
	}
	e.Type = thrift.New(c.kind)
	f.leaves, l.leaves, l.elements = append(f.leaves, c), append(l.leaves, c), append(l.elements, e)
}

// named returns the field of that name, or nil.
func (l *layout) named(name string) *field {
	if i := slices.IndexFunc(l.fields, func(f *field) bool { return f.Name == name }); i >= 0 {
		return l.fields[i]
	}
	return nil
}

// Schema returns the table's schema.
func Schema() *iceberg.Schema {
	var fields []iceberg.NestedField
	for _, f := range table().fields {
		fields = append(fields, f.NestedField)
	}
	return iceberg.NewSchema(0, fields...)
}

// FieldID returns the id of a column, which must exist.
func FieldID(name string) int { return table().named(name).ID }
