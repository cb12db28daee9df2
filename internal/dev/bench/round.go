package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/prometheus/procfs"
)

// round is one contestant's run through one input.
type round struct {
	Rate float64 `json:"eventsPerSecond"`
	// Settled is the rate until the work in the background is done too.
	Settled float64 `json:"settledEventsPerSecond,omitempty"`
	CPU     cpu     `json:"cpuMicrosPerEvent"`
	PeakRSS float64 `json:"peakMB,omitempty"`
}

func (r round) String() string {
	return fmt.Sprintf("%s events/s, %s settled; CPU µs an event: itself %.1f, broker %.1f, Postgres %.1f; peak %.0f MB",
		number(r.Rate), number(r.Settled), r.CPU.Sink, r.CPU.Broker, r.CPU.Postgres, r.PeakRSS)
}

// cpu is user and system time, by process.
type cpu struct {
	Sink     float64 `json:"sink"`
	Broker   float64 `json:"broker"`
	Postgres float64 `json:"postgres"`
}

// measurement is the state of a run at one moment.
type measurement struct {
	at      time.Time
	seconds cpu
}

func (b *bench) measure(sinkPID int) (measurement, error) {
	m := measurement{at: time.Now()}
	processes, err := procfs.AllProcs()
	if err != nil {
		return m, fmt.Errorf("read CPU times: %w", err)
	}
	const ticksPerSecond = 100 // in /proc, whatever the kernel's own rate
	for _, process := range processes {
		stat, err := process.Stat()
		if err != nil {
			continue // It has exited.
		}
		switch {
		case stat.PID == sinkPID:
			m.seconds.Sink = stat.CPUTime()
		case stat.PID == b.kafka.PID(0):
			m.seconds.Broker = stat.CPUTime()
		case stat.PID == b.postgres.PID() || stat.PPID == b.postgres.PID():
			// A backend's time passes to its parent when it exits.
			m.seconds.Postgres += stat.CPUTime() + float64(stat.CUTime+stat.CSTime)/ticksPerSecond
		}
	}
	return m, nil
}

// between is the round in which that many events were handled.
func between(start, end measurement, events float64) round {
	each := 1e6 / events
	return round{Rate: events / end.at.Sub(start.at).Seconds(), CPU: cpu{
		Sink:     (end.seconds.Sink - start.seconds.Sink) * each,
		Broker:   (end.seconds.Broker - start.seconds.Broker) * each,
		Postgres: (end.seconds.Postgres - start.seconds.Postgres) * each,
	}}
}

// runner is a process that is about to work through an input.
type runner struct {
	pid      int
	finished func(context.Context) (bool, error)
	failure  func(context.Context) error
}

const writersSQL = `SELECT count(*) FROM pg_locks
	WHERE mode = 'RowExclusiveLock' AND relation IN (SELECT relid FROM pg_partition_tree('audit.events'))
	  AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`

// timeRound times one run, without its start-up: the clock starts with the first write
// to audit.events. Starting at the first commit would favour the contestant with the
// largest batches in flight.
func (d *deployment) timeRound(ctx context.Context, in *input, r runner) (round, error) {
	const slowest = 2 * time.Millisecond // for an event
	ctx, cancel := context.WithTimeoutCause(ctx, 3*time.Minute+time.Duration(in.records())*slowest,
		errors.New("the run has stalled, or its load is too small for a write to be seen"))
	defer cancel()
	err := await(ctx, 5*time.Millisecond, r.failure, func(ctx context.Context) (bool, error) {
		writers, err := d.count(ctx, writersSQL)
		return writers > 0, err
	})
	if err != nil {
		return round{}, err
	}
	start, err := d.measure(r.pid)
	if err != nil {
		return round{}, err
	}
	if err := await(ctx, 50*time.Millisecond, r.failure, r.finished); err != nil {
		return round{}, err
	}
	end, err := d.measure(r.pid)
	return between(start, end, float64(in.events)), err
}

// await polls until done, and looks for a failure every two seconds.
func await(ctx context.Context, every time.Duration, failure func(context.Context) error, done func(context.Context) (bool, error)) error {
	look := time.NewTicker(2 * time.Second)
	defer look.Stop()
	for {
		if ok, err := done(ctx); ok || err != nil {
			return errors.Join(err, context.Cause(ctx))
		}
		select {
		case <-look.C:
			if err := failure(ctx); err != nil {
				return err
			}
		case <-time.After(every):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}

// peakRSS is the most memory that a process has held, in millions of bytes.
func peakRSS(pid int) (float64, error) {
	process, err := procfs.NewProc(pid)
	if err != nil {
		return 0, err
	}
	status, err := process.NewStatus()
	return float64(status.VmHWM) / 1e6, err
}
