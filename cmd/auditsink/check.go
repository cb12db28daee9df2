package main

import (
	"context"
	"errors"
	"time"

	"github.com/auditsink/auditsink/internal/ops/check"
	"github.com/auditsink/auditsink/internal/platform/config"
)

type checkCmd struct {
	Strict bool `help:"Count warnings as failures."`
	timeoutFlag
	reportFlag
}

// timeoutFlag is embedded in the commands that must answer even when a server does not.
type timeoutFlag struct {
	Timeout time.Duration `default:"8s" help:"How long to wait for the servers."`
}

// Validate is called by kong. With no time at all, sound servers would be reported as down.
func (f timeoutFlag) Validate() error {
	if f.Timeout <= 0 {
		return errors.New("--timeout must be above 0")
	}
	return nil
}

func (c *checkCmd) Run(ctx context.Context, s *config.Settings) error {
	ctx, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	report := check.Run(ctx, s)
	switch err := c.print(report); {
	case err != nil:
		return exitError{exitUnknown, err}
	case report.Count(check.Failed) > 0, c.Strict && report.Count(check.Warning) > 0:
		return errors.New("the set-up needs fixing")
	case report.Count(check.Unknown) > 0:
		return exitError{exitUnknown, errors.New("not everything could be checked")}
	}
	return nil
}
