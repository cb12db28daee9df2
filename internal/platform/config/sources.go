package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"
	"go.yaml.in/yaml/v3"
)

// Sources returns the parser options that make each setting an AUDITSINK_*
// variable and a key of the file that the application's --config flag names. They also
// make durations, enums and numbers read alike in all three, and in every command.
func Sources() []kong.Option {
	return []kong.Option{
		kong.Vars{"httpAddr": DefaultHTTPAddr},
		kong.PostBuild(func(k *kong.Kong) error {
			for _, flag := range settingsOf(k.Model) {
				flag.Envs = []string{envName(flag.Name)}
				flag.Tag.Envs = flag.Envs
			}
			return nil
		}),
		kong.TypeMapper(reflect.TypeFor[time.Duration](), kong.MapperFunc(decodeDuration)),
		kong.PostBuild(readAsTyped),
		kong.Resolvers(&file{}),
	}
}

func envName(flag string) string {
	return envPrefix + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

func settingsOf(app *kong.Application) map[string]*kong.Flag {
	settings := map[string]*kong.Flag{}
	for _, flag := range app.Flags {
		if flag.Group != nil {
			settings[flag.Name] = flag
		}
	}
	return settings
}

// file resolves settings from the YAML file.
type file struct {
	values map[string]any // nil until read
	err    error
	// passedOver tells of what the operator wrote in a file and is unlikely to know is not in force.
	passedOver []string
}

// FileWarnings says where a file of settings, or a key in it, gave way to something that looks like a slip.
func FileWarnings(ctx *kong.Context) (warnings []string) {
	_, _ = ctx.Call(func(f *file) { warnings = f.passedOver }) // fails only if no flag was left to resolve
	return warnings
}

// Validate reports a file that could not be read. Resolve holds the error
// back, as kong would blame it on whichever flag came first.
func (f *file) Validate(*kong.Application) error { return f.err }

func (f *file) Resolve(ctx *kong.Context, _ *kong.Path, flag *kong.Flag) (any, error) {
	if f.values == nil {
		f.values = map[string]any{}
		ctx.Bind(f)
		if len(slices.DeleteFunc(slices.Clone(ctx.Path), func(p *kong.Path) bool { return p.Flag == nil || p.Flag.Name != "config" })) > 1 {
			f.passedOver = append(f.passedOver, "--config is given more than once, and only the last file is read")
		}
		for _, other := range ctx.Model.Flags {
			if path, _ := ctx.FlagValue(other).(string); other.Name == "config" && path != "" {
				f.err = f.read(path, settingsOf(ctx.Model))
			}
		}
	}
	if value, set := os.LookupEnv(envName(flag.Name)); set || flag.Group == nil {
		if set && value == "" && f.values[flag.Name] != nil {
			f.passedOver = append(f.passedOver, fmt.Sprintf("%s is set and empty, so %s in the file of settings is not in force", envName(flag.Name), flag.Name))
		}
		return nil, nil
	}
	return f.values[flag.Name], nil
}

func (f *file) read(path string, settings map[string]*kong.Flag) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return fmt.Errorf("read settings: %w", err)
	}
	root, err := onlyDocument(data)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	} else if root == nil {
		return nil
	}
	if root.Kind != yaml.MappingNode {
		return fmt.Errorf("%s:%d: expected lines of the form `setting-name: value`", path, root.Line)
	}
	for i := 0; i < len(root.Content); i += 2 {
		key := root.Content[i]
		name := strings.ReplaceAll(strings.ToLower(key.Value), "_", "-")
		if settings[name] == nil {
			hint := didYouMean(strings.TrimPrefix(name, "auditsink-"), slices.Sorted(maps.Keys(settings)))
			return fmt.Errorf("%s:%d: %q is no setting%s", path, key.Line, key.Value, hint)
		}
		if _, twice := f.values[name]; twice {
			return fmt.Errorf("%s:%d: %s is set twice", path, key.Line, name)
		}
		if f.values[name], err = valueOf(root.Content[i+1], settings[name]); err != nil {
			return fmt.Errorf("%s:%d: %s %w", path, key.Line, name, err)
		}
	}
	return nil
}

// onlyDocument returns the root of the one YAML document that is not empty, or nil.
func onlyDocument(data []byte) (root *yaml.Node, err error) {
	for decoder := yaml.NewDecoder(bytes.NewReader(data)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, fmt.Errorf("%w; settings are plain YAML in UTF-8, indented with ordinary spaces", err)
		case document.Content[0].Tag == "!!null":
		case root != nil:
			return nil, errors.New("settings must be one YAML document")
		default:
			root = document.Content[0]
		}
	}
}

// misread reports whether YAML took the start of a value for a tag, as in !secret, or all of it
// for an anchor, as in &secret.
func misread(node *yaml.Node) bool {
	return strings.HasPrefix(node.Tag, "!") && !strings.HasPrefix(node.Tag, "!!") || node.Anchor != "" && node.Tag == "!!null" ||
		slices.ContainsFunc(node.Content, misread)
}

// valueOf hands kong the text as typed, so that a value means the same in the
// file as it does in a flag.
func valueOf(node *yaml.Node, flag *kong.Flag) (any, error) {
	switch {
	case node.Kind == yaml.AliasNode:
		return valueOf(node.Alias, flag)
	case misread(node):
		return nil, errors.New("has a value that starts with ! or &, which YAML does not read as text: put it in quotes")
	case node.Tag == "!!null":
		return nil, nil
	case node.Kind == yaml.ScalarNode:
		return node.Value, nil
	case node.Kind == yaml.SequenceNode && flag.IsSlice():
		items := []any{}
		for _, item := range node.Content {
			if item.Kind != yaml.ScalarNode {
				return nil, errors.New("takes a list of plain values")
			}
			items = append(items, item.Value)
		}
		return items, nil
	default:
		return nil, errors.New("takes a plain value")
	}
}
