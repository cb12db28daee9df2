package main

import (
	"context"
	"fmt"
	"os"
	"reflect"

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
