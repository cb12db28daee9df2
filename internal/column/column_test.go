package column

import (
	"encoding/json"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/auditsink/auditsink/schemas"
)

// avroFields returns the paths of a schema's fields in order, and which are unions with null.
func avroFields(t *testing.T, schema string) (paths []string, nullable map[string]bool) {
	t.Helper()
	var record map[string]any
	if err := json.Unmarshal([]byte(schema), &record); err != nil {
		t.Fatal(err)
	}
	nullable = map[string]bool{}
	var walk func(prefix string, record map[string]any)
	walk = func(prefix string, record map[string]any) {
		for _, field := range record["fields"].([]any) {
			field := field.(map[string]any)
			path := prefix + field["name"].(string)
			if nested, ok := field["type"].(map[string]any); ok && nested["type"] == "record" {
				walk(path+".", nested)
				continue
			}
			paths = append(paths, path)
			_, nullable[path] = field["type"].([]any)
		}
	}
	walk("", record)
	return paths, nullable
}

// goFields returns a pointer to each field of a struct, by its path in JSON.
func goFields(prefix string, record reflect.Value) map[string]any {
	fields := map[string]any{}
	for i := range record.NumField() {
		name, _, _ := strings.Cut(record.Type().Field(i).Tag.Get("json"), ",")
		if field := record.Field(i); field.Kind() == reflect.Struct && field.Type() != reflect.TypeFor[time.Time]() {
			maps.Copy(fields, goFields(name+".", field))
		} else {
			fields[prefix+name] = field.Addr().Interface()
		}
	}
	return fields
}

func TestTheEventsSchemaHasTheColumnsInOrder(t *testing.T) {
	paths, nullable := avroFields(t, schemas.EventV1)
	var listed []string
	for _, c := range All {
		if listed = append(listed, c.Path); c.Nullable != nullable[c.Path] {
			t.Errorf("%s: Nullable is %t, and AuditEventV1.avsc says otherwise", c.Path, c.Nullable)
		}
	}
	if !slices.Equal(listed, paths) {
		t.Errorf("the columns are\n%v\nand AuditEventV1.avsc has\n%v", listed, paths)
	}
}

func TestEachColumnPointsToTheFieldOfItsName(t *testing.T) {
	e := new(event)
	fields := goFields("", reflect.ValueOf(e).Elem())
	for _, c := range All {
		if c.Of(e) != fields[c.Path] {
			t.Errorf("%s points to another field of AuditEventV1", c.Path)
		}
		delete(fields, c.Path)
	}
	for path := range fields {
		t.Errorf("%s of AuditEventV1 has no column", path)
	}
}

func TestTheCommandsOptionalTextIsListed(t *testing.T) {
	cmd := new(command)
	fields := goFields("", reflect.ValueOf(cmd).Elem())
	paths, nullable := avroFields(t, schemas.CommandV1)
	if !slices.Equal(slices.Sorted(maps.Keys(fields)), slices.Sorted(slices.Values(paths))) {
		t.Errorf("CreateAuditLogCommandV1.avsc has %v, and the Go type other fields", paths)
	}
	for _, c := range All {
		switch optional := nullable[c.Path] && c.Path == c.Name(); {
		case optional != (c.InCommand != nil):
			t.Errorf("%s: InCommand disagrees with CreateAuditLogCommandV1.avsc", c.Path)
		case optional && any(c.InCommand(cmd)) != fields[c.Path]:
			t.Errorf("%s points to another field of the command", c.Path)
		}
		delete(fields, c.Path)
	}
	for path := range fields {
		t.Errorf("%s of the command has no column", path)
	}
}

func TestAddedColumnsAreNullableText(t *testing.T) {
	if len(original) != 31 {
		t.Errorf("the first release had 31 columns, not %d: a new one goes in Added, or no hash covers it", len(original))
	}
	for _, c := range Added {
		if _, text := c.Of(new(event)).(*string); !text || !c.Nullable || c.Path != c.Name() {
			t.Errorf("%s must be nullable text at the top level", c.Path)
		}
	}
}

func TestTheOpenAPIDocumentHasEveryColumn(t *testing.T) {
	type schema struct{ Properties map[string]*schema }
	var document struct {
		Components struct{ Schemas map[string]*schema }
	}
	text, err := os.ReadFile("../read/api/openapi.yaml")
	if err == nil {
		err = yaml.Unmarshal(text, &document)
	}
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range All {
		at := document.Components.Schemas["Event"]
		for name := range strings.SplitSeq(c.Path, ".") {
			if at = at.Properties[name]; at == nil {
				t.Errorf("the Event of openapi.yaml lacks %s", c.Path)
				break
			}
		}
	}
}
