package main

import (
	"errors"
	"reflect"
	"time"

	"github.com/alecthomas/kong"

	"github.com/auditsink/auditsink/internal/model/filter"
)

// usualNames gives the name that most commands have for what some were released with another name for.
var usualNames = map[string]string{"since": "from", "until": "to"}

// timeSpellings returns the parser options that make every command take times as a filter does.
func timeSpellings() []kong.Option {
	return []kong.Option{
		kong.TypeMapper(reflect.TypeFor[time.Time](), kong.MapperFunc(decodeTime)),
		kong.PostBuild(func(k *kong.Kong) error {
			return kong.Visit(k.Model, func(node kong.Visitable, next kong.Next) error {
				if flag, ok := node.(*kong.Flag); ok && usualNames[flag.Name] != "" {
					flag.Aliases = append(flag.Aliases, usualNames[flag.Name])
					flag.Help += " Also spelt --" + usualNames[flag.Name] + "."
				}
				return next(nil)
			})
		}),
	}
}

func decodeTime(ctx *kong.DecodeContext, target reflect.Value) error {
	var text string
	if err := ctx.Scan.PopValueInto("time", &text); err != nil {
		return err
	}
	var t filter.Time
	if err := t.UnmarshalText([]byte(text)); err != nil {
		return err
	}
	// The zero time stands for a flag that was not given, which as a start means the same.
	if t.Time.IsZero() && ctx.Value.Name != "since" {
		return errors.New("expected a time after 0001-01-01")
	}
	target.Set(reflect.ValueOf(t.Time))
	return nil
}
