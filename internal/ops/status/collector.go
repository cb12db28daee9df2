package status

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/auditsink/auditsink/sink/postgres"
)

var (
	deadLettersMetric = prometheus.NewDesc("auditsink_dead_letters_waiting", "Dead letters that are waiting or retrying. Every instance reports all of them.", nil, nil)
	outboxMetric      = prometheus.NewDesc("auditsink_outbox_requests", "Requests that are not yet on the internal topic. Every instance reports all of them.", nil, nil)
)

// Collector counts what waits in Postgres, on each scrape.
func Collector(store *postgres.Store) prometheus.Collector { return collector{store} }

type collector struct{ store *postgres.Store }

func (collector) Describe(out chan<- *prometheus.Desc) {
	out <- deadLettersMetric
	out <- outboxMetric
}

// Collect omits a metric if Postgres does not answer in time. Reporting an error would
// fail the whole scrape, and hide the other metrics during an outage.
func (c collector) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	if counts, err := c.store.CountDeadLetters(ctx, unresolved); err == nil {
		out <- prometheus.MustNewConstMetric(deadLettersMetric, prometheus.GaugeValue, float64(sumCounts(counts)))
	}
	if n, err := c.store.OutboxSize(ctx); err == nil {
		out <- prometheus.MustNewConstMetric(outboxMetric, prometheus.GaugeValue, float64(n))
	}
}
