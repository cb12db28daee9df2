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

// large works off the backlog, and then the clean load on top of it.
func (b *bench) large(ctx context.Context) error {
	if err := b.warmUp(ctx); err != nil {
		return err
	}
	clean, err := b.input(ctx, cleanLoad)
	if err != nil {
		return err
	}
	if len(b.emptyRounds) == 0 {
		if _, err := b.contest(ctx, ours, clean, false); err != nil {
			return err
		}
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
		log.Printf("the backlog: %s events/s, peak %.0f MB", number(long.Rate), long.PeakRSS)
		further, err := d.ingest(ctx, clean, backlog.topic)
		if err != nil {
			return err
		}
		if err := b.report(b.largeSection(long, further)); err != nil {
			return err
		}
		log.Print("VACUUM ANALYZE")
		return d.exec(ctx, "VACUUM ANALYZE")
	})
}

func (b *bench) largeSection(long, further round) section {
	empty, emptyPeak := entry{Rounds: b.emptyRounds}, 0.0
	for _, r := range b.emptyRounds {
		emptyPeak = max(emptyPeak, r.PeakRSS)
	}
	events, backlog := number(float64(b.Events)), number(float64(b.Backlog))
	runs := table{Columns: []string{"Run", "Events/s", "Peak MB"}}
	runs.add(events+" into an empty database", empty.rate(), emptyPeak)
	runs.add(backlog+" into an empty database", long.Rate, long.PeakRSS)
	runs.add(events+" more after those", further.Rate, further.PeakRSS)
	return section{Name: "A large backlog", Tables: []table{runs}, Targets: []target{
		under("Peak memory for a backlog of "+events, emptyPeak, 256, " MB"),
		under("Peak memory for a backlog of "+backlog, long.PeakRSS, 256, " MB"),
		atLeast("Throughput with "+backlog+" stored, against empty", 100*further.Rate/empty.rate(), 70, "%"),
	}, Notes: []string{fmt.Sprintf("The backlog spans a year and %s targets. The further events span the next 15 days, in a monthly partition that it has half filled. "+
		"The first row is the median rate and the highest peak of its rounds (%d); the others ran once. Memory is the peak resident set.",
		number(float64(b.Targets)), len(b.emptyRounds))}}
}
