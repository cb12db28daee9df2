package produce

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/auditsink/auditsink/internal/ops/traffic"
)

// GenerateOptions describe made-up bank traffic.
type GenerateOptions struct {
	Count, Targets int
	// Seed makes the commands repeatable. They are random if it is nil.
	Seed *uint64
	// Event times cover the Span that ends at Until. A zero Until is now, or with
	// a Seed the last midnight in UTC.
	Span  time.Duration
	Until time.Time
}

// Generate returns made-up commands that the bank catalogue accepts.
func Generate(o GenerateOptions) Commands {
	seed, until := rand.Uint64(), time.Now() //nolint:gosec // made-up traffic
	if o.Seed != nil {
		// An end that moved with the clock would give other commands on each run.
		seed, until = *o.Seed, until.Truncate(24*time.Hour)
	}
	if !o.Until.IsZero() {
		until = o.Until
	}
	options := traffic.Options{Seed: seed, Count: o.Count, Targets: o.Targets, From: until.Add(-o.Span), To: until}
	return func(yield func(*command, error) bool) {
		for cmd := range traffic.Commands(options) {
			if !yield(cmd, nil) {
				return
			}
		}
	}
}

// WithService gives service to the commands that name none, or with overwrite to all.
func WithService(commands Commands, service string, overwrite bool) Commands {
	return func(yield func(*command, error) bool) {
		for cmd, err := range commands {
			if err == nil && (cmd.Service == nil || overwrite) {
				cmd.Service = &service
			}
			if !yield(cmd, err) {
				return
			}
		}
	}
}

// Print writes the commands as JSON Lines, which Read accepts.
func Print(w io.Writer, commands Commands) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	for cmd, err := range commands {
		if err != nil {
			return err
		}
		if err := encoder.Encode(cmd); err != nil {
			return fmt.Errorf("print commands: %w", err)
		}
	}
	return nil
}
