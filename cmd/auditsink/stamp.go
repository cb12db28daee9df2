package main

import (
	"context"
	"fmt"
	"io"

	"github.com/auditsink/auditsink/internal/evidence/stamp"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
)

type stampCmd struct {
	Name string `arg:"" help:"The checkpoint goes to NAME.txt, and its token to NAME.tst."`
}

func (c *stampCmd) Run(ctx context.Context, s *config.Settings) error {
	roots, err := stamp.LoadRoots(s.Stamps.Roots)
	if err != nil {
		return err
	}
	return withStore(ctx, s, func(store *postgres.Store) error { return c.write(ctx, store, roots) })
}

func (c *stampCmd) write(ctx context.Context, store *postgres.Store, roots *stamp.Roots) error {
	newest, opened, err := stamp.Newest(ctx, store, roots)
	if err != nil {
		return err
	}
	for suffix, content := range map[string]string{".txt": newest.Checkpoint, ".tst": string(newest.Token)} {
		if err := writeAtomically(c.Name+suffix, func(out io.Writer) error {
			_, err := io.WriteString(out, content)
			return err
		}); err != nil {
			return err
		}
	}
	fmt.Printf("Wrote %s.txt and %[1]s.tst: %s.\n", c.Name, opened)
	fmt.Printf("To check: openssl ts -verify -data %s.txt -in %[1]s.tst -token_in -attime %d -CAfile ROOTS.pem\n", c.Name, opened.Time.Unix())
	return nil
}
