package surface

import (
	"net/http"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// httpFacts lists what the served OpenAPI document says, and the routes that are not in it.
func httpFacts(t *testing.T, instance *rig.Process) Facts {
	facts := Facts{}
	for _, route := range []string{"/", "/healthz", "/readyz", "/metrics"} {
		// A busy machine may make the instance unready for a moment.
		if status, _ := instance.Get(route); status == http.StatusOK || status == http.StatusServiceUnavailable {
			facts.Add("GET %s: served without a token", route)
		}
	}
	_, text := instance.Get("/api/v1/openapi.yaml")
	document, err := openapi3.NewLoader().LoadFromData([]byte(text))
	must(t, err)
	for route, item := range document.Paths.Map() {
		for method, operation := range item.Operations() {
			listOperation(facts, method+" "+document.Servers[0].URL+route, operation, item.Parameters)
		}
	}
	for name, schema := range document.Components.Schemas {
		if hasFields(schema.Value) {
			listSchema(facts, "schema "+name, &openapi3.SchemaRef{Value: schema.Value})
		}
	}
	return facts
}

func listOperation(facts Facts, route string, operation *openapi3.Operation, shared openapi3.Parameters) {
	facts.Add("%s: operation %s", route, operation.OperationID)
	var required []string
	for _, ref := range slices.Concat(shared, operation.Parameters) {
		parameter := ref.Value
		listSchema(facts, route+" "+parameter.In+" "+parameter.Name, parameter.Schema)
		if parameter.Required {
			required = append(required, parameter.Name)
		}
	}
	if body := operation.RequestBody; body != nil {
		for mediaType, content := range body.Value.Content {
			listSchema(facts, route+" body "+mediaType, content.Schema)
			for _, name := range content.Schema.Value.Required {
				required = append(required, "body."+name)
			}
		}
		if body.Value.Required {
			required = append(required, "body")
		}
	}
	facts.Add("%s: requires %s", route, Together(required))
	for status, response := range operation.Responses.Map() {
		for mediaType, content := range response.Value.Content {
			listSchema(facts, route+" response "+status+" "+mediaType, content.Schema)
		}
	}
}

func hasFields(schema *openapi3.Schema) bool {
	return len(schema.Properties) > 0 || schema.Items != nil && hasFields(schema.Items.Value)
}

// listSchema refers to a component with fields by its name, and spells out every other schema.
func listSchema(facts Facts, subject string, ref *openapi3.SchemaRef) {
	schema := ref.Value
	if ref.Ref != "" && hasFields(schema) {
		facts.Add("%s: schema %s", subject, path.Base(ref.Ref))
		return
	}
	kind := slices.Clone(schema.Type.Slice())
	if schema.Format != "" {
		kind = append(kind, "format "+schema.Format)
	}
	if schema.Nullable {
		kind = append(kind, "nullable")
	}
	if len(schema.Enum) > 0 {
		kind = append(kind, "enum")
	}
	for word, value := range map[string]any{"default": schema.Default, "minimum": schema.Min, "maximum": schema.Max} {
		if text := asJSON(value); text != "null" {
			facts.Add("%s: %s %s", subject, word, text)
		}
	}
	facts.Add("%s: %s", subject, strings.Join(kind, ", "))
	for _, value := range schema.Enum {
		facts.Add("%s: value %v", subject, value)
	}
	if schema.Items != nil {
		listSchema(facts, subject+"[]", schema.Items)
	}
	if values := schema.AdditionalProperties.Schema; values != nil {
		listSchema(facts, subject+".*", values)
	}
	for name, property := range schema.Properties {
		listSchema(facts, subject+"."+name, property)
	}
	for _, name := range schema.Required {
		facts.Add("%s.%s: always present", subject, name)
	}
}
