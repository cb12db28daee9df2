// Package monitor keeps the long-lived loops going through outages, and tells
// the operator how they are: in the log, on /readyz and on /metrics.
package monitor

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/auditsink/auditsink/internal/model/outage"
)

const (
	initialBackoff = 100 * time.Millisecond
	maxBackoff     = 2 * time.Second
	// logRepeatInterval is how often a failure that continues is logged again.
	logRepeatInterval = 30 * time.Second
)

// Monitor watches the loops of one process.
type Monitor struct {
	Log *slog.Logger
	Metrics

	mu    sync.Mutex
	loops map[string]*Loop
}

// New returns a monitor with no loops.
func New(log *slog.Logger) *Monitor {
	m := &Monitor{Log: log, Metrics: newMetrics(), loops: map[string]*Loop{}}
	m.Registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "auditsink_ready", Help: "1 while /readyz answers that the process is ready.",
	}, func() float64 {
		if len(m.Problems()) > 0 {
			return 0
		}
		return 1
	}))
	return m
}

// Loop is one long-lived job. The process is ready while all of them are working.
type Loop struct {
	Log *slog.Logger

	m *Monitor
	// The rest is guarded by m.mu.
	problem    string
	failures   int
	dependency string
	lastLogged time.Time
}

// Loop adds a loop, which counts as starting until it reports that it works.
func (m *Monitor) Loop(name string) *Loop {
	l := &Loop{Log: m.Log.With("loop", name), m: m, problem: "starting"}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.loops[name] = l
	return l
}

// Problems says why the process is not ready, or returns nothing if it is.
func (m *Monitor) Problems() (problems []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.loops) == 0 {
		return []string{"starting"}
	}
	for _, name := range slices.Sorted(maps.Keys(m.loops)) {
		if problem := m.loops[name].problem; problem != "" {
			problems = append(problems, name+": "+problem)
		}
	}
	return problems
}

// Working reports that the loop has done its job, or has found nothing to do.
func (l *Loop) Working() {
	l.m.mu.Lock()
	defer l.m.mu.Unlock()
	if l.failures > 0 {
		l.Log.Info("recovered", "failures", l.failures)
	}
	l.problem, l.failures, l.dependency = "", 0, ""
}

// Retry calls fn until it returns nil or a fatal error, or ctx ends. Between
// tries it pauses, and the process is not ready.
func (l *Loop) Retry(ctx context.Context, fn func(context.Context) error) error {
	for {
		err := fn(ctx)
		switch {
		case err == nil || outage.IsFatal(err):
			return err
		case ctx.Err() != nil:
			return nil
		}
		select {
		case <-time.After(l.recordFailure(err)):
		case <-ctx.Done():
			return nil
		}
	}
}

// Every calls fn at once and then at an interval, with Retry, until ctx ends.
func (l *Loop) Every(ctx context.Context, interval time.Duration, fn func(context.Context) error) error {
	for {
		if err := l.Retry(ctx, fn); err != nil || ctx.Err() != nil {
			return err
		}
		l.Working()
		select {
		case <-time.After(interval):
		case <-ctx.Done():
			return nil
		}
	}
}

// recordFailure counts and logs a failure, and returns an exponential backoff with
// jitter.
func (l *Loop) recordFailure(err error) time.Duration {
	dependency := outage.Dependency(err)
	l.m.retries.WithLabelValues(dependency).Inc()

	l.m.mu.Lock()
	defer l.m.mu.Unlock()
	l.failures++
	l.problem = fmt.Sprintf("waiting for %v", outage.Of(dependency, err))
	if dependency != l.dependency || time.Since(l.lastLogged) > logRepeatInterval {
		l.dependency, l.lastLogged = dependency, time.Now()
		l.Log.Warn("waiting", "dependency", dependency, "error", err.Error(), "failures", l.failures)
	}
	pause := min(initialBackoff<<min(l.failures-1, 8), maxBackoff)
	return pause/2 + rand.N(pause/2)
}
