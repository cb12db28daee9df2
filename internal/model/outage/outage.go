// Package outage classifies the errors that are not the fault of a record. Such
// an error either names a dependency to wait for, or is fatal.
package outage

import (
	"errors"
	"fmt"
)

// The dependencies that can be waited for.
const (
	Kafka    = "kafka"
	Postgres = "postgres"
	Registry = "registry"
)

type dependencyError struct {
	dependency string
	err        error
}

func (b dependencyError) Error() string { return b.dependency + ": " + b.err.Error() }
func (b dependencyError) Unwrap() error { return b.err }

// Of marks err as an outage of a dependency, unless it is nil or is marked already.
func Of(dependency string, err error) error {
	if _, done := errors.AsType[dependencyError](err); done || err == nil {
		return err
	}
	return dependencyError{dependency, err}
}

// Dependency returns the dependency that err is marked with, and Kafka if there is none.
func Dependency(err error) string {
	if b, ok := errors.AsType[dependencyError](err); ok {
		return b.dependency
	}
	return Kafka
}

type fatal struct{ error }

func (f fatal) Unwrap() error { return f.error }

// Fatalf returns an error that only an operator can mend. It should say how.
func Fatalf(format string, args ...any) error { return fatal{fmt.Errorf(format, args...)} }

// IsFatal reports whether err stems from Fatalf.
func IsFatal(err error) bool {
	_, ok := errors.AsType[fatal](err)
	return ok
}
