package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/config"
)

type catalogCmd struct {
	Check catalogCheckCmd `cmd:"" help:"Load catalogues as run would, and report the first error."`
	Show  catalogShowCmd  `cmd:"" help:"Print a built-in catalogue, to start your own from."`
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
