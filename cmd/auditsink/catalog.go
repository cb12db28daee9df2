package main

import (
	"cmp"
	"fmt"
	"os"
	"strings"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/rules/origin"
)

type catalogCmd struct {
	Check     catalogCheckCmd     `cmd:"" help:"Load catalogues as run would, and report the first error."`
	Show      catalogShowCmd      `cmd:"" help:"Print a built-in catalogue, to start your own from."`
	Producers catalogProducersCmd `cmd:"" help:"Load a producers file as run would, and list its services."`
}

type catalogCheckCmd struct {
	Names []string `arg:"" optional:"" name:"file" help:"Files and built-in names to merge, such as: bank extra.yaml. If none, those of --catalog."`
}

func (c *catalogCheckCmd) Run(s *config.Settings) error {
	names := c.Names
	if len(names) == 0 {
		names = s.Ingest.Catalogs
	}
	catalog, err := enums.Load(names...)
	if err != nil {
		return err
	}
	_, err = fmt.Printf("%s: valid\nsource types: %d, target types: %d, actions: %d, attribute keys: %d\ndigest: %s\n",
		strings.Join(names, " + "), len(catalog.SourceTypes()), len(catalog.TargetTypes()),
		len(catalog.Actions()), len(catalog.AttributeKeys()), catalog.Digest())
	if drop, encrypt := catalog.Rules(); catalog.HasRules() && err == nil {
		_, err = fmt.Printf("dropped: %v\nencrypted: %v\n", drop, encrypt)
	}
	return err
}

type catalogShowCmd struct {
	Name string `arg:"" default:"bank" help:"The catalogue's name (default: ${default})."`
}

func (c *catalogShowCmd) Run() error {
	text, err := enums.Builtin(c.Name)
	if err != nil {
		return err
	}
	_, err = os.Stdout.Write(text)
	return err
}

type catalogProducersCmd struct {
	File string `arg:"" optional:"" help:"The file. That of --producers if absent."`
}

func (c *catalogProducersCmd) Run(s *config.Settings) error {
	path := cmp.Or(c.File, s.Ingest.Producers)
	if path == "" {
		return exitError{exitUsage, config.Missing("producers")}
	}
	producers, err := origin.Load(path, s.Topics.Commands)
	if err != nil {
		return err
	}
	_, err = fmt.Printf("%s\nothers are refused: %t\n", strings.Join(producers.Describe(), "\n"), producers.RefusesUnlisted())
	return err
}
