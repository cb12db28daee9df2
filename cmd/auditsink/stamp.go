package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/jackc/pgx/v5"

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
	var newest *stamp.Stamp
	if err := store.View(ctx, "read the time stamp", func(tx pgx.Tx) (err error) {
		newest, err = stamp.Newest(ctx, tx)
		return err
	}); err != nil {
		return err
	}
	if newest == nil {
		return errors.New("nothing is time-stamped yet: see that `auditsink run` has --timestamp-urls, and read its log")
	}
	opened, err := newest.Open(roots)
	if err != nil {
		return fmt.Errorf("the newest time stamp: %w", err)
	}
	for suffix, content := range map[string]string{".txt": newest.Checkpoint, ".tst": string(newest.Token)} {
		if err := writeWhole(c.Name+suffix, func(out io.Writer) error {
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
