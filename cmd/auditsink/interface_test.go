package main

import (
	"encoding"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"

	"github.com/auditsink/auditsink/internal/dev/surface"
)

// The other parts of the interface are checked in internal/dev/surface. This
// one is here because only package main has the command line's model.
func TestInterfaceOfTheCommandLine(t *testing.T) {
	facts := surface.Facts{}
	listCommand(facts, "auditsink", commandTree())
	surface.Check(t, "commands", facts)
}

// listCommand lists each flag under the command that defines it. The settings
// belong to the root, so they appear once although every command takes them.
func listCommand(facts surface.Facts, path string, command *kong.Node) {
	var required []string
	for _, alias := range command.Aliases {
		facts.Add("%s: alias %s", path, alias)
	}
	if command.DefaultCmd != nil {
		facts.Add("%s: default command %s", path, command.DefaultCmd.Name)
	}
	for i, argument := range command.Positional {
		name := fmt.Sprintf("argument %d", i+1)
		listValue(facts, path+" "+name, argument)
		if argument.Required {
			required = append(required, name)
		}
	}
	for _, flag := range command.Flags {
		listFlag(facts, path+" --"+flag.Name, flag)
		if flag.Required {
			required = append(required, "--"+flag.Name)
		}
		if command.Parent == nil && flag.Group != nil {
			facts.Add("%s --%s: config key %[2]s", path, flag.Name)
		}
	}
	facts.Add("%s: requires %s", path, surface.Together(required))
	for _, child := range command.Children {
		listCommand(facts, path+" "+child.Name, child)
	}
}

func listFlag(facts surface.Facts, subject string, flag *kong.Flag) {
	listValue(facts, subject, flag.Value)
	if flag.Short != 0 {
		facts.Add("%s: short -%c", subject, flag.Short)
	}
	if flag.Tag.Negatable != "" {
		facts.Add("%s: negatable", subject)
	}
	for _, alias := range flag.Aliases {
		facts.Add("%s: alias --%s", subject, alias)
	}
	for _, variable := range flag.Envs {
		facts.Add("%s: variable %s", subject, variable)
	}
}

func listValue(facts surface.Facts, subject string, value *kong.Value) {
	kind := valueKind(value.Target.Type())
	if strings.HasPrefix(kind, "list") && value.Tag.Sep != -1 {
		kind += fmt.Sprintf(", split at %q", value.Tag.Sep)
	}
	if value.Enum != "" {
		kind += ", enum"
		for _, choice := range value.EnumSlice() {
			facts.Add("%s: accepts %s", subject, choice)
		}
	}
	if value.Default == "" {
		facts.Add("%s: %s, no default", subject, kind)
	} else {
		facts.Add("%s: %s, default %s", subject, kind, value.Default)
	}
}

// valueKind names a type as a user sees it, so that renaming one of our Go types changes no line.
func valueKind(t reflect.Type) string {
	switch pointer := reflect.PointerTo(t); {
	case t.Kind() == reflect.Pointer:
		return valueKind(t.Elem())
	case t == reflect.TypeFor[time.Duration]():
		return "duration"
	case t == reflect.TypeFor[time.Time]():
		return "time"
	case pointer.Implements(reflect.TypeFor[encoding.TextUnmarshaler]()), pointer.Implements(reflect.TypeFor[kong.MapperValue]()):
		return "parsed text"
	case t.Kind() == reflect.Slice:
		return "list of " + valueKind(t.Elem())
	}
	return t.Kind().String()
}
