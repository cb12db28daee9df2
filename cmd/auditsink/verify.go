package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/auditsink/auditsink/internal/evidence/bundle"
	"github.com/auditsink/auditsink/internal/evidence/stamp"
	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/progress"
	"github.com/auditsink/auditsink/internal/platform/terminal"
)

type verifyCmd struct {
	Key     []string `required:"" sep:"none" placeholder:"FILE.pub" help:"A public key. Repeat it for each key that has been in use."`
	Bundle  string   `placeholder:"FILE" help:"Check this evidence bundle, offline, and not the database."`
	Archive string   `placeholder:"URL" help:"Check the archive in this folder, or at s3://BUCKET/PREFIX, and not the database."`
	filter.Range
	Checkpoint []string `sep:"none" placeholder:"FILE" help:"A checkpoint that you saved, which the log must continue."`
	Published  bool     `default:"true" negatable:"" help:"Hold the log against the checkpoints on Kafka too, where brokers are set."`
	JSON       bool     `help:"Print the report as JSON."`
}

func (c *verifyCmd) Run(ctx context.Context, s *config.Settings) error {
	result, err := verify.Conclude(c.check(ctx, s))
	switch result.Status {
	case verify.Tampered:
		err = exitError{exitTampered, err}
	case verify.Unchecked:
		err = exitError{exitUnknown, err}
	}
	if c.JSON {
		return errors.Join(err, terminal.WriteJSON(os.Stdout, result, "  "))
	}
	result.Print(os.Stdout)
	if err == nil {
		fmt.Println(result.Summary())
	}
	return err
}

func (c *verifyCmd) check(ctx context.Context, s *config.Settings) (*verify.Report, error) {
	keys, err := ledger.Keys(nil).LoadKeys(c.Key...)
	roots, badRoots := stamp.LoadRoots(s.Stamps.Roots)
	if err = errors.Join(err, badRoots, c.Check()); err != nil {
		return nil, err
	}
	if c.Archive != "" {
		return c.checkArchive(ctx, s.Archive, keys)
	}
	if c.Bundle == "" {
		return c.checkDatabase(ctx, s, keys, roots)
	}
	if len(c.Checkpoint) > 0 || c.Range != (filter.Range{}) {
		return nil, errors.New("--checkpoint, --from and --to do not go with --bundle")
	}
	return bundle.CheckFile(c.Bundle, keys, roots)
}

func (c *verifyCmd) checkDatabase(ctx context.Context, s *config.Settings, keys ledger.Keys, roots *stamp.Roots) (*verify.Report, error) {
	saved, err := verify.Saved(keys, c.Checkpoint)
	if err != nil {
		return nil, err
	}
	store, err := openStore(ctx, s)
	if err != nil {
		return nil, err
	}
	defer store.Close()
	meter := progress.Start()
	defer meter.Stop()
	options := verify.Options{Keys: keys, Range: c.Range, Saved: saved, Meter: meter, ExtraCheck: roots.Verify}
	if c.Published && len(s.Kafka.Brokers) > 0 {
		return verify.DatabaseAndTopic(ctx, s, store, options)
	}
	return verify.Database(ctx, store, options)
}

func (c *verifyCmd) checkArchive(ctx context.Context, s config.Archive, keys ledger.Keys) (*verify.Report, error) {
	if c.Bundle != "" || c.Range != (filter.Range{}) {
		return nil, errors.New("--bundle, --from and --to do not go with --archive")
	}
	saved, badCheckpoint := verify.Saved(keys, c.Checkpoint)
	s.URL = c.Archive
	files, err := archive.Open(s)
	if err = errors.Join(err, badCheckpoint); err != nil {
		return nil, err
	}
	meter := progress.Start()
	defer meter.Stop()
	return files.Verify(ctx, keys, saved, meter)
}
