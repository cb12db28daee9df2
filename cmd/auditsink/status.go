package main

import (
	"context"
	"errors"

	"github.com/auditsink/auditsink/internal/ops/status"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
)

type statusCmd struct {
	status.Limits
	timeoutFlag
	reportFlag
}

func (c *statusCmd) Run(ctx context.Context, s *config.Settings) error {
	ctx, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	client, err := connect.Kafka(s.Kafka)
	if err != nil {
		return c.failUnknown(err)
	}
	defer client.Close()
	store, err := openStore(ctx, s)
	if err != nil {
		return c.failUnknown(err)
	}
	defer store.Close()

	report := status.Take(ctx, s, client, store, c.Limits)
	switch err := c.print(report); {
	case err != nil:
		return exitError{exitUnknown, err}
	case len(report.Errors) > 0:
		return exitError{exitUnknown, errors.New("part of the status could not be read: run `auditsink check`")}
	case len(report.Problems) > 0:
		return errors.New("something needs attention")
	}
	return nil
}
