package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/auditsink/auditsink/internal/model/filter"
)

const (
	exitFailure = 1
	exitUsage   = 2
	// exitUnknown says that a command could not tell whether all is well.
	exitUnknown = 2
	// exitTampered says that verify has findings.
	exitTampered = 1
)

// exitError is an error with an exit code of its own.
type exitError struct {
	code int
	error
}

func (e exitError) Unwrap() error { return e.error }

func exit(err error) {
	fmt.Fprintln(os.Stderr, "auditsink:", err)
	if coded, ok := errors.AsType[exitError](err); ok {
		os.Exit(coded.code)
	}
	// A misspelt field of a search expression shows only once the catalogue is read.
	if invalid, ok := errors.AsType[*filter.Error](err); ok && invalid.Position > 0 {
		os.Exit(exitUsage)
	}
	os.Exit(exitFailure)
}
