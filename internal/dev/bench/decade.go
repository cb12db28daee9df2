package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os/exec"
	"strings"
	"time"
)

// decade stores ten years of event times on the stock server, and then reads and ages them.
func (b *bench) decade(ctx context.Context) error {
	in, err := b.input(ctx, decadeLoad)
	if err != nil {
		return err
	}
	defer func(set []string) { b.Set = set }(b.Set)
	b.Set = append([]string{"max-event-age=100000h"}, b.Set...)
	return b.onStock(ctx, func() error {
		return b.onFresh(ctx, func(d *deployment) error {
			r, err := d.ingest(ctx, in)
			if err != nil {
				return err
			}
			partitions, err := d.count(ctx, `SELECT count(*) FROM audit.partitions()`)
			if err != nil {
				return err
			}
			if err := d.timeQueries(ctx, "Ten years: queries"); err != nil {
				return err
			}
			// An instance seals what the queries have left, and retention needs that.
			if err := d.consume(in.topic); err != nil {
				return err
			}
			dump := exec.CommandContext(ctx, "pg_dump", d.url)
			dump.Stdout = io.Discard
			verify := func() *exec.Cmd { return d.command("verify", "--key", d.keyFile()+".pub") }
			jobs := table{Columns: []string{"Job", "Seconds"}}
			for _, job := range []struct {
				name string
				cmd  *exec.Cmd
			}{
				{"verify", verify()},
				{"pg_dump", dump},
				{"retention, keeping nine and a half years", d.command(append(d.kafkaFlags(in.topic), "retention", "run", "--retention=3470d", "--retention-unarchived")...)},
				{"verify after that", verify()},
			} {
				var complaint strings.Builder
				start := time.Now()
				if job.cmd.Stderr = &complaint; job.cmd.Run() != nil {
					return fmt.Errorf("%s failed:\n%s", job.name, &complaint)
				}
				log.Printf("%s: %.1f s", job.name, time.Since(start).Seconds())
				jobs.add(job.name, time.Since(start).Seconds())
			}
			dropped, err := d.count(ctx, `SELECT count(*) FROM audit.drops`)
			if err != nil || dropped == 0 {
				return fmt.Errorf("retention dropped %d months: %w", dropped, err)
			}
			return b.report(section{Name: "Ten years", Tables: []table{jobs}, Notes: []string{fmt.Sprintf(
				"%s events in %d partitions, on initdb's settings, stored at %s a second. Retention dropped %d months.", number(float64(in.events)), partitions, number(r.Rate), dropped)}})
		})
	})
}
