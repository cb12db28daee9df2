package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/postgres"
)

// resolve reads a filter in the installation's vocabulary, and warns of unknown words.
func resolve(ctx context.Context, store *postgres.Store, f *filter.Filter) (*filter.Selection, error) {
	vocabulary, err := store.Vocabulary(ctx, f)
	if err != nil {
		return nil, err
	}
	selection, err := f.Resolve(vocabulary)
	if err == nil {
		warn(selection.Warnings...)
	}
	return selection, err
}

// expressionFlags lets the flags that take a search expression take one that starts with a minus,
// which the parser would read as another flag.
func expressionFlags() kong.Option {
	return kong.PostBuild(func(k *kong.Kong) error {
		return kong.Visit(k.Model, func(node kong.Visitable, next kong.Next) error {
			if flag, ok := node.(*kong.Flag); ok && (flag.Name == "query" || flag.Name == "scope") && flag.Target.Kind() == reflect.String {
				flag.Mapper = kong.MapperFunc(decodeExpression)
			}
			return next(nil)
		})
	})
}

// decodeExpression refuses what would silently select more than was meant: an empty expression,
// as from an unset variable, and a second one, which would replace the first.
func decodeExpression(ctx *kong.DecodeContext, target reflect.Value) error {
	token := ctx.Scan.Pop()
	text, _ := token.Value.(string)
	switch {
	case token.IsEOL() || strings.TrimSpace(text) == "":
		return errors.New("expected a search expression, such as 'service:loans -outcome:FAILURE'")
	case target.String() != "":
		return errors.New("may be given only once: join the expressions with a space or with OR")
	}
	target.SetString(text)
	return nil
}

func warn(warnings ...string) {
	for _, warning := range warnings {
		fmt.Fprintln(os.Stderr, "Warning:", warning)
	}
}

// refuseEmptyLists refuses a list of the command that was given as "". The parser makes no item
// of that, so an unset variable in a script would pass for a part that was left out.
func refuseEmptyLists(line *kong.Context) error {
	for _, step := range line.Path {
		value := step.Positional
		if step.Flag != nil && step.Flag.Group == nil {
			value = step.Flag.Value
		}
		if value != nil && value.Target.Kind() == reflect.Slice && value.Target.Len() == 0 {
			return exitError{exitUsage, fmt.Errorf("%s must not be empty", value.ShortSummary())}
		}
	}
	return nil
}
