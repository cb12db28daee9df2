package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/auditsink/auditsink/internal/dev/devstack"
)

// stockSettings undo what devstack changes of initdb's defaults.
var stockSettings = map[string]string{"max_connections": "100"}

const (
	largeDatabase = "large"
	// eventsADay is the backlog's density in event time.
	eventsADay = 250_000
	// steps divide the backlog. At its default size each is a million events.
	steps = 10
)

func (b *bench) largeURL() string {
	return strings.Replace(b.stock.URL(), "/postgres?", "/"+largeDatabase+"?", 1)
}

// onStock points the benchmark at the stock server while fn runs.
func (b *bench) onStock(ctx context.Context, fn func() error) (err error) {
	if b.stock == nil {
		if b.stock, err = devstack.StartPostgres(ctx, stockSettings); err != nil {
			return err
		}
	}
	defer func(tuned *devstack.Postgres) { b.postgres = tuned }(b.postgres)
	b.postgres = b.stock
	return fn()
}

// mark is how far a run had got at one moment.
type mark struct {
	at          time.Time
	events, wal int64
}

// marks are taken at the start of a run, and after each step.
type marks []mark

func (m marks) rate(from, to int) float64 {
	return float64(m[to].events-m[from].events) / m[to].at.Sub(m[from].at).Seconds()
}

func (m marks) walPerEvent(step int) float64 {
	return float64(m[step].wal-m[step-1].wal) / float64(m[step].events-m[step-1].events)
}

var errOutOfTime = errors.New("it was stopped")

// follow works off the backlog, and marks each step. With a limit, it gives up after that long, and
// the last mark says how far it got.
func (d *deployment) follow(ctx context.Context, in *input, limit time.Duration) (r round, taken marks, err error) {
	d.watch = func(ctx context.Context, stored int64) error {
		late := limit > 0 && len(taken) > 0 && time.Since(taken[0].at) > limit
		if len(taken) > steps || !late && stored < int64(len(taken))*in.events/steps {
			return nil
		}
		wal, err := d.count(ctx, `SELECT pg_current_wal_insert_lsn() - '0/0'`)
		if taken = append(taken, mark{time.Now(), stored, wal}); len(taken) > 1 {
			n := len(taken) - 1
			log.Printf("%s stored: %s events/s, %s bytes of WAL each", number(float64(stored)), number(taken.rate(n-1, n)), number(taken.walPerEvent(n)))
		}
		if late {
			return errOutOfTime
		}
		return err
	}
	defer func() { d.watch = nil }()
	r, err = d.ingest(ctx, in)
	return r, taken, err
}

// backlog works off the backlog on a server with stock settings, and leaves it for the queries.
func (b *bench) backlog(ctx context.Context) error {
	in, err := b.input(ctx, backlogLoad)
	if err != nil {
		return err
	}
	return b.onStock(ctx, func() error {
		return b.onNew(ctx, largeDatabase, b.binary(), func(d *deployment) (err error) {
			if b.long, b.marks, err = d.follow(ctx, in, 0); err != nil {
				return err
			}
			b.filled = true
			log.Printf("the backlog: %s", b.long)
			m := b.marks
			return b.report(section{Name: "Stock Postgres", Tables: []table{m.table()}, Targets: []target{
				under("WAL for each event of the third step", m.walPerEvent(3), 4000, " bytes"),
				under("WAL for each event of the tenth step", m.walPerEvent(steps), 6000, " bytes"),
				atLeast("Throughput of the tenth step against the first", 100*m.rate(steps-1, steps)/m.rate(0, 1), 70, "%"),
				under("Peak memory for the backlog", b.long.PeakRSS, 256, " MB"),
			}, Notes: []string{fmt.Sprintf("%s events with random ids, %s to a day of event time, on initdb's settings. The whole ran at %s events a second, and at %s until its indexes, counts and word index were complete too.",
				number(float64(in.events)), number(eventsADay), number(b.long.Rate), number(b.long.Settled))}})
		})
	})
}

func (m marks) table() table {
	t := table{Columns: []string{"Up to event", "Events/s", "Bytes of WAL an event"}}
	for n := 1; n < len(m); n++ {
		t.add(number(float64(m[n].events)), m.rate(n-1, n), m.walPerEvent(n))
	}
	return t
}

// againstRelease gives the release the same backlog on the same server, and then upgrades its database.
func (b *bench) againstRelease(ctx context.Context) error {
	if b.marks == nil {
		return errors.New("the stock part has not run")
	}
	in := b.inputs[backlogLoad]
	ours := time.Duration(float64(in.events) / b.long.Settled * float64(time.Second))
	return b.onStock(ctx, func() error {
		return b.onFreshWith(ctx, b.release, func(d *deployment) error {
			r, m, err := d.follow(ctx, in, time.Duration(b.Patience*float64(ours)))
			s := section{Name: "The release on stock Postgres", Tables: []table{m.table()}}
			switch {
			case errors.Is(err, errOutOfTime):
				last := m[len(m)-1]
				s.Targets = []target{atLeast("The whole backlog against as much as the release stored", b.long.Settled/m.rate(0, len(m)-1), 2, "×")}
				s.Notes = []string{fmt.Sprintf("The release was stopped after %s events. As it slows down with the log, the ratio for all of them would be higher.", number(float64(last.events)))}
			case err != nil:
				return err
			default:
				s.Targets = []target{atLeast("The whole backlog against the release", b.long.Settled/r.Rate, 2, "×")}
			}
			s.Notes = append(s.Notes, "auditsink's time includes its indexes, counts and word index.")
			if err := b.report(s); err != nil {
				return err
			}
			return d.upgrade(ctx, in)
		})
	})
}
