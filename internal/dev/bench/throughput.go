package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"time"
)

// The contestants.
const (
	ours    = "auditsink"
	noWords = "no-words"
	ceiling = "ceiling"
	newCopy = "copy"
	peer    = "peer"
	dirty   = "auditsink, dirty load"
)

var everyContestant = []string{ours, noWords, ceiling, newCopy, peer, dirty}

// entry is a contestant's rounds.
type entry struct {
	Started time.Time `json:"started"`
	Events  int       `json:"events"`
	Rounds  []round   `json:"rounds"`
}

func (e entry) median(of func(round) float64) float64 {
	var values []float64
	for _, r := range e.Rounds {
		values = append(values, of(r))
	}
	return median(values)
}

func (e entry) rate() float64 { return e.median(func(r round) float64 { return r.Rate }) }
func (e entry) peak() float64 { return e.median(func(r round) float64 { return r.PeakRSS }) }

// ratios compares each round with its neighbour in time, which shows how much
// of a result is noise.
func (e entry) ratios(other entry) (ratios []float64) {
	for n := 0; e.Started.Equal(other.Started) && n < min(len(e.Rounds), len(other.Rounds)); n++ {
		ratios = append(ratios, e.Rounds[n].Rate/other.Rounds[n].Rate)
	}
	return ratios
}

func (b *bench) throughput(ctx context.Context) (err error) {
	defer func() { err = errors.Join(err, b.stopPeer()) }()
	field := slices.DeleteFunc(slices.Clone(everyContestant), func(name string) bool {
		if b.has("dirty") && (name == dirty || name == ours) {
			return false
		}
		return !b.has("throughput") || !slices.Contains(b.Contestants, name)
	})
	if err := b.warmUp(ctx); err != nil {
		return err
	}
	clean, err := b.input(ctx, cleanLoad)
	if err != nil {
		return err
	}
	needsRows := slices.Contains(field, ceiling) || slices.Contains(field, newCopy) || slices.Contains(field, peer)
	if !slices.Contains(field, ours) {
		log.Print("auditsink makes the rows for the others")
		if _, err := b.runRound(ctx, ours, clean, needsRows); err != nil {
			return err
		}
	}
	started, rounds := time.Now().UTC().Truncate(time.Second), map[string][]round{}
	for n := 1; n <= b.Rounds; n++ {
		for _, name := range field {
			r, err := b.runRound(ctx, name, clean, needsRows)
			if err != nil {
				return fmt.Errorf("round %d of %s: %w", n, name, err)
			}
			log.Printf("round %d, %s: %s", n, name, r)
			rounds[name] = append(rounds[name], r)
			b.results.enter(name, entry{started, b.Events, rounds[name]})
			if err := b.results.save(b.Out); err != nil {
				return err
			}
		}
	}
	s := compareContestants(b.results, started)
	s.Notes = append([]string{fmt.Sprintf("%s bank events of %d bytes on average, over %d partitions and %s targets. Each round has a fresh database, after a CHECKPOINT.",
		number(float64(clean.events)), clean.bytes/clean.events, partitions, number(float64(b.Targets)))}, s.Notes...)
	return b.report(s)
}

// runRound runs one round.
func (b *bench) runRound(ctx context.Context, name string, in *input, needsRows bool) (r round, err error) {
	switch name {
	case dirty:
		in, err = b.input(ctx, dirtyLoad)
	case peer:
		err = b.startPeer(ctx)
	}
	if err != nil {
		return r, err
	}
	program := b.binary()
	if name == ceiling || name == peer {
		program = b.release
	}
	err = b.onFreshWith(ctx, program, func(d *deployment) (err error) {
		switch name {
		case ceiling, newCopy:
			r, err = d.ceiling(ctx, in)
			return err
		case peer:
			r, err = d.connector(ctx, in, b.results.peerSettings())
			return err
		case noWords:
			// The word index takes itself to be past every batch.
			if err := d.exec(ctx, `INSERT INTO audit.followers VALUES ('words', 1e18)`); err != nil {
				return err
			}
		}
		if r, err = d.ingest(ctx, in); err != nil {
			return err
		}
		if err := d.checkTopics(ctx, in); err != nil || name != ours {
			return err
		}
		if b.weighed {
			return nil
		}
		b.weighed = true
		if needsRows {
			if in.rows, err = d.copyOut(ctx, in); err != nil {
				return err
			}
		}
		return d.reportStorage(ctx, in)
	})
	return r, err
}

// compareContestants compares the contestants, with those that an earlier run measured.
func compareContestants(all *results, started time.Time) section {
	s := section{Name: "Throughput", Notes: []string{
		"auditsink is done when Postgres, the events topic and the latest topic are complete. " +
			"For it and for the peer the clock starts with the first write to audit.events, which leaves start-up out.",
		"It has settled when its last indexes, its counts and its word index are complete too. copy is the ceiling's COPY into today's partitions, which settles with a build of their indexes.",
	}}
	rates := table{Columns: []string{"Events/s", "Median", "Slowest", "Fastest", "Rounds", "Median until settled"}}
	costs := table{Columns: []string{"CPU µs an event, median", "Itself", "Broker", "Postgres", "Peak MB of itself"}}
	for _, name := range everyContestant {
		e, ran := all.Contestants[name]
		if !ran {
			continue
		}
		slowest, fastest := e.Rounds[0].Rate, e.Rounds[0].Rate
		for _, r := range e.Rounds {
			slowest, fastest = min(slowest, r.Rate), max(fastest, r.Rate)
		}
		rates.add(name, e.rate(), slowest, fastest, float64(len(e.Rounds)), e.median(func(r round) float64 { return cmp.Or(r.Settled, r.Rate) }))
		costs.add(name, e.median(func(r round) float64 { return r.CPU.Sink }), e.median(func(r round) float64 { return r.CPU.Broker }),
			e.median(func(r round) float64 { return r.CPU.Postgres }), e.peak())
		if !e.Started.Equal(started) {
			s.Notes = append(s.Notes, fmt.Sprintf("**Not side by side:** %q is from an earlier run, at %s.", name, e.Started.Format(time.RFC3339)))
		}
	}
	s.Tables = []table{rates, costs}
	for _, c := range []struct {
		figure, of, to, unit string
		scale, least         float64
		note                 string
	}{
		{"Throughput against the ceiling", ours, ceiling, "%", 100, 60,
			"The ceiling is two binary COPY statements into the release's audit.events, of the rows that auditsink stored, from memory and in input order."},
		{"Throughput against the peer", ours, peer, "×", 1, 2, peerNote + " Its settings: " + all.peerSettings().String() + "."},
		{"With the word index, against without", ours, noWords, "%", 100, 95, "no-words is auditsink with the job of the word index held still."},
		{"With 1% duplicates and 1% junk, against the clean load", dirty, ours, "%", 100, 80,
			"The dirty load adds its duplicates and junk to the same events, and only the events count."},
	} {
		if of, to := all.Contestants[c.of].rate(), all.Contestants[c.to].rate(); of > 0 && to > 0 {
			s.Targets, s.Notes = append(s.Targets, atLeast(c.figure, c.scale*of/to, c.least, c.unit)), append(s.Notes, c.note)
			if ratios := all.Contestants[c.of].ratios(all.Contestants[c.to]); len(ratios) > 1 {
				s.Notes = append(s.Notes, fmt.Sprintf("%s, round by round: from %s%s to %s%[3]s.",
					c.figure, number(c.scale*slices.Min(ratios)), c.unit, number(c.scale*slices.Max(ratios))))
			}
		}
	}
	return s
}
