package main

import (
	"context"
	"fmt"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/auditsink/auditsink/internal/dev/devstack"
)

// upgrade starts auditsink on the release's database, and times how long a reader and a writer of
// audit.events wait until its background work is done. The instance is killed once on the way.
func (d *deployment) upgrade(ctx context.Context, in *input) error {
	stored, err := d.count(ctx, `SELECT sum(events) FROM audit.batches`)
	if err != nil {
		return err
	}
	var newest time.Time
	if err := d.conn.QueryRow(ctx, `SELECT max(event_time) FROM audit.events`).Scan(&newest); err != nil {
		return err
	}
	probing, stop := context.WithCancel(ctx)
	defer stop()
	var probes errgroup.Group
	var longest [2]time.Duration
	for i, probe := range []string{
		`SELECT FROM audit.events WHERE target_id = 'cus-10000001' ORDER BY event_time DESC LIMIT 1`,
		// This takes the locks of a batch, and leaves no row.
		`BEGIN; LOCK audit.batches IN ROW EXCLUSIVE MODE; INSERT INTO audit.events SELECT * FROM audit.events WHERE event_time = '` + newest.Format(time.RFC3339Nano) + `' LIMIT 1; ROLLBACK`,
	} {
		probes.Go(func() error {
			conn, err := pgx.Connect(ctx, d.url)
			if err != nil {
				return err
			}
			defer func() { _ = conn.Close(ctx) }()
			for err == nil && pause(probing, 20*time.Millisecond) == nil {
				start := time.Now()
				_, err = conn.Exec(ctx, probe)
				longest[i] = max(longest[i], time.Since(start))
			}
			return err
		})
	}

	start := time.Now()
	d.program = d.binary()
	topic := d.name + ".commands" // what is left of the backlog would only compete for the cores
	if err := d.createTopic(ctx, topic); err != nil {
		return err
	}
	for _, done := range []func(context.Context) (bool, error){
		func(ctx context.Context) (bool, error) {
			building, err := d.count(ctx, `SELECT count(*) FROM pg_stat_progress_create_index WHERE command LIKE '%CONCURRENTLY'`)
			if building > 0 || err != nil {
				return true, err
			}
			return d.settled(ctx)
		},
		d.settled,
	} {
		_ = d.process.Stop(syscall.SIGKILL) // it may report the signal
		if err := d.consume(topic); err != nil {
			return err
		}
		if err := d.process.Await(ctx, func(ctx context.Context) error { return devstack.Ready(ctx, d.addr) }); err != nil {
			return err
		}
		if err := await(ctx, 250*time.Millisecond, d.exited, done); err != nil {
			return err
		}
	}
	took := time.Since(start)
	stop()
	if err := probes.Wait(); err != nil {
		return err
	}
	return d.report(section{Name: "Upgrade", Targets: []target{
		under("The longest wait of a reader in the upgrade", longest[0].Seconds(), 5, " s"),
		under("The longest wait of a writer in the upgrade", longest[1].Seconds(), 5, " s"),
	}, Notes: []string{fmt.Sprintf("The release had stored %s of %s events. The migrations and the background work took %.0f s, with one kill.",
		number(float64(stored)), number(float64(in.events)), took.Seconds())}})
}
