package monitor

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// Background returns a job that calls step at an interval, each time for at
// most timeout. Its failures are logged and show in auditsink_job_failing, but
// they neither end the process nor make it unready: events are still stored.
func (m *Monitor) Background(name string, interval, timeout time.Duration, step func(context.Context) error) func(context.Context) error {
	failing := m.Gauge("auditsink_job_failing", "1 while the last try of a background job has failed.", "task", name)
	log := m.Log.With("task", name)
	return func(ctx context.Context) error {
		var lastLogged time.Time // zero while all is well
		for {
			bounded, cancel := context.WithTimeout(ctx, timeout)
			err := step(bounded)
			cancel()
			pause := interval
			switch {
			case ctx.Err() != nil:
				return nil
			case err != nil:
				failing.Set(1)
				pause = min(interval, logRepeatInterval)
				if time.Since(lastLogged) > logRepeatInterval {
					lastLogged = time.Now()
					log.Error("failing", "error", err.Error())
				}
			case !lastLogged.IsZero():
				failing.Set(0)
				lastLogged = time.Time{}
				log.Info("recovered")
			}
			select {
			case <-time.After(pause):
			case <-ctx.Done():
				return nil
			}
		}
	}
}

// Gauge registers a gauge for a feature that may be off, with constant labels
// given as names and values in turn.
func (m *Monitor) Gauge(name, help string, labels ...string) prometheus.Gauge {
	opts := prometheus.GaugeOpts{Name: name, Help: help, ConstLabels: prometheus.Labels{}}
	for i := 0; i+1 < len(labels); i += 2 {
		opts.ConstLabels[labels[i]] = labels[i+1]
	}
	gauge := prometheus.NewGauge(opts)
	m.Registry.MustRegister(gauge)
	return gauge
}
