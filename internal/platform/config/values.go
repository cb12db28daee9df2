package config

import (
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"github.com/auditsink/auditsink/internal/model/duration"
)

func decodeDuration(ctx *kong.DecodeContext, target reflect.Value) error {
	var text string
	if err := ctx.Scan.PopValueInto("duration", &text); err != nil {
		return err
	}
	length, err := duration.Parse(text)
	if err != nil {
		return fmt.Errorf("%w, but got %q", err, text)
	}
	target.SetInt(int64(length))
	return nil
}

// readAsTyped makes every enum of every command take any letter case, and every whole number
// take leading zeros, which kong would read as octal.
func readAsTyped(k *kong.Kong) error {
	return kong.Visit(k.Model, func(node kong.Visitable, next kong.Next) error {
		if value, ok := node.(*kong.Value); ok {
			if value.Enum != "" {
				respell(value, func(text string) string { return enumSpelling(text, value.EnumSlice()) })
			} else if isWholeNumber(value.Target.Type()) {
				respell(value, func(text string) string { return leadingZeros.ReplaceAllString(strings.TrimSpace(text), "$1$2") })
			}
		}
		return next(nil)
	})
}

var leadingZeros = regexp.MustCompile(`^([+-]?)0+([0-9])`)

func isWholeNumber(t reflect.Type) bool {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	zero := reflect.Zero(t)
	return t != reflect.TypeFor[time.Duration]() && (zero.CanInt() || zero.CanUint())
}

// respell rewrites the text of a flag or an argument before its own mapper reads it.
func respell(value *kong.Value, rewrite func(string) string) {
	mapper := value.Mapper
	value.Mapper = kong.MapperFunc(func(ctx *kong.DecodeContext, target reflect.Value) error {
		if text, ok := ctx.Scan.Peek().Value.(string); ok {
			ctx.Scan.PushTyped(rewrite(text), ctx.Scan.Pop().Type)
		}
		return mapper.Decode(ctx, target)
	})
}

// enumSpelling spells each item of a comma list as choices does, and leaves an unknown one for kong to refuse.
func enumSpelling(text string, choices []string) string {
	items := strings.Split(text, ",")
	for i, item := range items {
		item = strings.TrimSpace(item)
		for _, choice := range choices {
			if strings.EqualFold(item, choice) || choice == "warn" && strings.EqualFold(item, "warning") {
				items[i] = choice
			}
		}
	}
	return strings.Join(items, ",")
}
