package avro

import (
	"encoding/json"

	twmb "github.com/twmb/avro"
)

// parseLeniently overlooks odd names, and defaults that do not fit their field.
// Registries hold such schemas, and neither changes the bytes that are written.
func parseLeniently(names *twmb.SchemaCache, text string) (*twmb.Schema, error) {
	parsed, err := names.Parse(text, twmb.WithLaxNames(nil))
	var tree any
	if err == nil || json.Unmarshal([]byte(text), &tree) != nil {
		return parsed, err
	}
	dropDefaults(tree)
	bare, err := json.Marshal(tree)
	if err != nil {
		return nil, err
	}
	return names.Parse(string(bare), twmb.WithLaxNames(nil))
}

func dropDefaults(tree any) {
	switch tree := tree.(type) {
	case []any:
		for _, child := range tree {
			dropDefaults(child)
		}
	case map[string]any:
		delete(tree, "default")
		for _, child := range tree {
			dropDefaults(child)
		}
	}
}
