package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/alecthomas/kong"

	"github.com/auditsink/auditsink/internal/evidence/bundle"
	"github.com/auditsink/auditsink/internal/evidence/stamp"
	"github.com/auditsink/auditsink/internal/evidence/trust"
	"github.com/auditsink/auditsink/internal/evidence/verify"
	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/lifecycle/lake"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/progress"
	"github.com/auditsink/auditsink/internal/platform/terminal"
)

type verifyCmd struct {
	Key     []string `sep:"none" placeholder:"FILE.pub" help:"A public key. Repeat it for each key that has been in use. Required unless --trust is given."`
	Trust   string   `placeholder:"FILE" help:"A trust file: the ledger's keys, its witnesses, time-stamp roots and operators' keys."`
	Bundle  string   `placeholder:"FILE" help:"Check this evidence bundle, offline, and not the database."`
	Archive string   `placeholder:"URL" help:"Check the archive in this folder, or at s3://BUCKET/PREFIX, and not the database."`
	Lake    lakeFlag `help:"Hold the lake at --lake-url to the ledger, and not the database's events. --lake URL names another."`
	filter.Range
	Checkpoint    []string `sep:"none" placeholder:"FILE" help:"A checkpoint that you saved, which the log must continue."`
	Published     bool     `default:"true" negatable:"" help:"Hold the log against the checkpoints on Kafka too, where brokers are set."`
	List          bool     `help:"List the redactions, corrections, voidings, drops, adoptions, retries and other orders that were accepted."`
	OperatorsFrom int64    `placeholder:"INDEX" help:"The ledger's size when operator keys were set. Earlier orders are only counted."`
	JSON          bool     `help:"Print the report as JSON."`
}

// lakeFlag is a flag that may have a value. verify takes no arguments, so a word after it is that value.
type lakeFlag struct {
	set bool
	url string
}

// IsBool lets the flag stand alone.
func (*lakeFlag) IsBool() bool { return true }

// Decode is called by the parser.
func (f *lakeFlag) Decode(ctx *kong.DecodeContext) error {
	f.set = true
	if next := ctx.Scan.Peek(); next.IsEOL() || !next.IsValue() {
		return nil
	}
	switch word := ctx.Scan.Pop().String(); word {
	case "":
		return errors.New("expected a folder, s3://BUCKET/PREFIX, or no value")
	case "true", "false":
		f.set = word == "true"
	default:
		f.url = word
	}
	return nil
}

// Validate is called by the parser, so that a missing key is a usage error.
func (c *verifyCmd) Validate() error {
	switch {
	case len(c.Key) == 0 && c.Trust == "":
		return errors.New("missing flags: --key=FILE.pub or --trust=FILE")
	case c.OperatorsFrom < 0:
		return errors.New("--operators-from must not be negative")
	}
	return nil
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

// loadTrust joins the flags, the settings and the trust file. Keys and roots add up. The file's
// operators take the place of the settings'.
func (c *verifyCmd) loadTrust(s *config.Settings) (t trust.Trust, err error) {
	var badRoots error
	t.Keys, err = ledger.Keys(nil).LoadKeys(c.Key...)
	t.Roots, badRoots = stamp.LoadRoots(s.Stamps.Roots)
	if err = errors.Join(err, badRoots); err == nil && c.Trust != "" {
		err = t.Load(c.Trust)
	}
	if err == nil && len(t.Operators.Keys) == 0 {
		t.Operators, err = ledger.LoadOperators(s.Ledger.OperatorKeys, s.Ledger.OperatorQuorum)
	}
	t.OperatorsFrom = cmp.Or(c.OperatorsFrom, t.OperatorsFrom)
	return t, err
}

func (c *verifyCmd) check(ctx context.Context, s *config.Settings) (*verify.Report, error) {
	t, err := c.loadTrust(s)
	if err = errors.Join(err, c.Check()); err != nil {
		return nil, err
	}
	orders := verify.OrderOptions{Operators: t.Operators, From: t.OperatorsFrom, List: c.List}
	switch {
	case c.Lake.set && (c.Bundle != "" || c.Archive != ""):
		return nil, errors.New("--bundle and --archive do not go with --lake")
	case c.Archive != "" && (c.Bundle != "" || c.Range != filter.Range{}):
		return nil, errors.New("--bundle, --from and --to do not go with --archive")
	case c.Bundle != "" && (len(c.Checkpoint) > 0 || c.Range != filter.Range{}):
		return nil, errors.New("--checkpoint, --from and --to do not go with --bundle")
	case c.Bundle != "":
		return bundle.CheckFile(c.Bundle, bundle.Options{Keys: t.Keys, Roots: t.Roots, Witnesses: t.Witnesses, Orders: orders})
	}
	options := verify.Options{Keys: t.Keys, Range: c.Range, Orders: orders}
	if options.Saved, err = verify.Saved(t.Keys, c.Checkpoint); err != nil {
		return nil, err
	}
	if c.Archive != "" {
		return c.checkArchive(ctx, s.Archive, t, options)
	}
	return c.checkDatabase(ctx, s, t, options)
}

func (c *verifyCmd) checkDatabase(ctx context.Context, s *config.Settings, t trust.Trust, options verify.Options) (report *verify.Report, err error) {
	if s.Lake.URL = cmp.Or(c.Lake.url, s.Lake.URL); c.Lake.set && s.Lake.URL == "" {
		return nil, config.Missing("lake-url")
	}
	store, err := openStore(ctx, s)
	if err != nil {
		return nil, err
	}
	defer store.Close()
	options.Meter = progress.Start()
	defer options.Meter.Stop()
	witnesses := t.Witnesses.Ask(ctx, store)
	options.ExtraCheck = verify.InTurn(t.Roots.Verify, witnesses.Check)
	run := func(options verify.Options) (*verify.Report, error) {
		if c.Lake.set {
			return lake.Verify(ctx, s, store, options)
		}
		return verify.Database(ctx, store, options)
	}
	if c.Published && len(s.Kafka.Brokers) > 0 {
		report, err = verify.WithTopic(ctx, s, options, run)
	} else {
		report, err = run(options)
	}
	return report, errors.Join(err, witnesses.Shortfall)
}

func (c *verifyCmd) checkArchive(ctx context.Context, s config.Archive, t trust.Trust, options verify.Options) (*verify.Report, error) {
	s.URL = c.Archive
	files, err := archive.Open(s)
	if err != nil {
		return nil, err
	}
	options.Meter = progress.Start()
	defer options.Meter.Stop()
	report, err := files.Verify(ctx, options)
	if err != nil {
		return report, err
	}
	return report, t.Witnesses.CheckAttached(report, report.Archived)
}
