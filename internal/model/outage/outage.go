// Package outage says what an error that is no record's fault means: which
// dependency to wait for, or that waiting will not help.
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

type blamed struct {
	dependency string
	err        error
}

func (b blamed) Error() string { return b.dependency + ": " + b.err.Error() }
func (b blamed) Unwrap() error { return b.err }

// Of blames err on a dependency, unless it is nil or has been blamed already.
func Of(dependency string, err error) error {
	if _, done := errors.AsType[blamed](err); done || err == nil {
		return err
	}
	return blamed{dependency, err}
}

// Dependency returns what err was blamed on. What is left over is Kafka's.
func Dependency(err error) string {
	if b, ok := errors.AsType[blamed](err); ok {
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
