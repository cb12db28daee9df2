package main

import (
	"context"
	"fmt"
	"log"
	"strings"
)

const largeDatabase = "large"

func (b *bench) largeURL() string {
	return strings.Replace(b.postgres.URL(), "/postgres?", "/"+largeDatabase+"?", 1)
}

// large works off the backlog. Then further loads on top of it take turns with
// the clean load on an empty database.
func (b *bench) large(ctx context.Context) error {
	if err := b.warmUp(ctx); err != nil {
		return err
	}
	clean, err := b.input(ctx, cleanLoad)
	if err != nil {
		return err
	}
	clean.rows = nil // Their memory is better spent on Postgres's files.
	backlog, err := b.input(ctx, backlogLoad)
	if err != nil {
		return err
	}
	return b.onNew(ctx, largeDatabase, func(d *deployment) error {
		long, err := d.ingest(ctx, backlog)
		if err != nil {
			return err
		}
		b.filled = true
		log.Printf("the backlog: %s", long)
		var full, empty entry
		for earlier := []string{backlog.topic}; len(full.Rounds) < len(furtherLoads); {
			in, err := b.input(ctx, furtherLoads[len(full.Rounds)])
			if err != nil {
				return err
			}
			var onFull, onEmpty round
			if onFull, err = d.ingest(ctx, in, earlier...); err != nil {
				return err
			}
			log.Printf("on top of it: %s", onFull)
			if err := b.onFresh(ctx, func(d *deployment) (err error) { onEmpty, err = d.ingest(ctx, clean); return err }); err != nil {
				return err
			}
			log.Printf("on an empty database: %s", onEmpty)
			full.Rounds, empty.Rounds, earlier = append(full.Rounds, onFull), append(empty.Rounds, onEmpty), append(earlier, in.topic)
		}
		if err := b.report(b.largeSection(long, full, empty)); err != nil {
			return err
		}
		log.Print("VACUUM ANALYZE")
		return d.exec(ctx, "VACUUM ANALYZE")
	})
}

func (b *bench) largeSection(long round, full, empty entry) section {
	events, backlog := number(float64(b.Events)), number(float64(b.Backlog))
	runs := table{Columns: []string{"Run", "Events/s", "Peak MB"}}
	runs.add(events+" into an empty database", empty.rate(), empty.peak())
	runs.add(backlog+" into an empty database", long.Rate, long.PeakRSS)
	runs.add(events+" more after those", full.rate(), full.peak())
	return section{Name: "A large backlog", Tables: []table{runs}, Targets: []target{
		under("Peak memory for a backlog of "+events, empty.peak(), 256, " MB"),
		under("Peak memory for a backlog of "+backlog, long.PeakRSS, 256, " MB"),
		atLeast("Throughput with "+backlog+" stored, against empty", 100*full.rate()/empty.rate(), 70, "%"),
	}, Notes: []string{fmt.Sprintf("The backlog spans a year and %s targets, and ran once. The further loads span the next 15 days, in a monthly partition that it has half filled. "+
		"The other rows are medians of %d alternating rounds, each after a CHECKPOINT. Memory is the peak resident set.",
		number(float64(b.Targets)), len(furtherLoads))}}
}
