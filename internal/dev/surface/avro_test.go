package surface

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestInterfaceOfTheAvroSchemas(t *testing.T) {
	root, err := moduleRoot()
	must(t, err)
	paths, err := filepath.Glob(filepath.Join(root, "schemas", "*.avsc"))
	must(t, err)
	facts := Facts{}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		must(t, err)
		var schema any
		must(t, json.Unmarshal(text, &schema))
		file := filepath.Base(path)
		facts.Add("%s: %s", file, listAvro(facts, file, "", schema))
	}
	Check(t, "avro", facts)
}

// listAvro lists the named types within a schema, and returns a short name for the schema itself.
func listAvro(facts Facts, file, namespace string, schema any) string {
	if union, ok := schema.([]any); ok {
		var branches []string
		for _, branch := range union {
			branches = append(branches, listAvro(facts, file, namespace, branch))
		}
		return "union<" + strings.Join(branches, ", ") + ">"
	}
	object, ok := schema.(map[string]any)
	if !ok {
		return fmt.Sprint(schema)
	}
	if own, ok := object["namespace"].(string); ok {
		namespace = own
	}
	name := fmt.Sprint(namespace, ".", object["name"])
	switch object["type"] {
	case "array":
		return "array<" + listAvro(facts, file, namespace, object["items"]) + ">"
	case "map":
		return "map<" + listAvro(facts, file, namespace, object["values"]) + ">"
	case "fixed":
		return fmt.Sprintf("fixed %s of %v bytes", name, object["size"])
	case "enum":
		for i, symbol := range object["symbols"].([]any) {
			facts.Add("%s %s symbol %02d: %s", file, object["name"], i+1, symbol)
		}
		return "enum " + name
	case "record":
		// A new field is compatible only if it has a default, so those without share a line.
		var required []string
		for i, item := range object["fields"].([]any) {
			field := item.(map[string]any)
			fact := fmt.Sprintf("%s %s", field["name"], listAvro(facts, file, namespace, field["type"]))
			if value, ok := field["default"]; ok {
				fact += ", default " + asJSON(value)
			} else {
				required = append(required, field["name"].(string))
			}
			facts.Add("%s %s field %02d: %s", file, object["name"], i+1, fact)
		}
		facts.Add("%s %s: requires %s", file, object["name"], Together(required))
		return "record " + name
	}
	if logical, ok := object["logicalType"]; ok {
		return fmt.Sprintf("%s (%s)", object["type"], logical)
	}
	return listAvro(facts, file, namespace, object["type"])
}

func asJSON(value any) string {
	text, _ := json.Marshal(value) // it was decoded from JSON or YAML
	return string(text)
}
