package monitor

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/schemas"
)

// Metrics are the process's Prometheus metrics. No label holds event content.
type Metrics struct {
	Registry *prometheus.Registry

	Records      *prometheus.CounterVec
	Replayed     prometheus.Counter
	Refilled     prometheus.Counter
	Lag          *prometheus.GaugeVec
	Delay        prometheus.Histogram
	BatchSeconds *prometheus.HistogramVec
	CatalogStale prometheus.Gauge

	retries *prometheus.CounterVec
}

var reasons = []schemas.Reason{
	schemas.ReasonEmptyValue, schemas.ReasonBadFraming, schemas.ReasonUnknownSchema, schemas.ReasonUnsupportedSchema,
	schemas.ReasonWrongRecord, schemas.ReasonMalformedPayload, schemas.ReasonTooLarge, schemas.ReasonDuplicateKey,
	schemas.ReasonInvalidField, schemas.ReasonIDTooLong, schemas.ReasonTimeOutOfRange, schemas.ReasonUnknownSourceType,
	schemas.ReasonUnknownTargetType, schemas.ReasonUnknownAction, schemas.ReasonUnknownAttribute, schemas.ReasonTargetNotAllowed,
	schemas.ReasonMissingID, schemas.ReasonMissingDetail, schemas.ReasonConflictingID, schemas.ReasonImpersonation,
	schemas.ReasonUnknownService, schemas.ReasonMissingSignature, schemas.ReasonBadSignature, schemas.ReasonRefusedBefore, schemas.ReasonAltered,
}

func newMetrics() Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	add := promauto.With(registry)
	m := Metrics{
		Registry: registry,
		Records: add.NewCounterVec(prometheus.CounterOpts{
			Name: "auditsink_records_total", Help: "Records whose fate was stored, by fate and, for a dead letter, by reason.",
		}, []string{"fate", "reason"}),
		Replayed: add.NewCounter(prometheus.CounterOpts{
			Name: "auditsink_replayed_total", Help: "Fates published from Postgres, after a crash or a rebalance kept their batch from Kafka.",
		}),
		Refilled: add.NewCounter(prometheus.CounterOpts{
			Name: "auditsink_refilled_total", Help: "Records stored again, after Postgres lost them by a restore or a failover.",
		}),
		Lag: add.NewGaugeVec(prometheus.GaugeOpts{
			Name: "auditsink_lag_offsets", Help: "Offsets of an input partition that are not yet in both sinks. Every instance reports every partition.",
		}, []string{"topic", "partition"}),
		Delay: add.NewHistogram(prometheus.HistogramOpts{
			Name: "auditsink_delay_seconds", Help: "From a record's Kafka timestamp until both sinks hold its fate.",
			Buckets: []float64{.025, .05, .1, .15, .25, .5, 1, 2.5, 5, 15, 60, 300, 3600},
		}),
		BatchSeconds: add.NewHistogramVec(prometheus.HistogramOpts{
			Name: "auditsink_batch_seconds", Help: "Time that a batch spent in a stage: judge, store or publish.",
		}, []string{"stage"}),
		CatalogStale: add.NewGauge(prometheus.GaugeOpts{
			Name: "auditsink_catalog_stale", Help: "1 while a catalogue or the producers file is broken, and the last good one stays in force.",
		}),
		retries: add.NewCounterVec(prometheus.CounterOpts{
			Name: "auditsink_retries_total", Help: "Failures that were waited out, by dependency.",
		}, []string{"dependency"}),
	}
	// Every series is created at 0, because Prometheus sees no increase in one that
	// first appears above 0.
	m.Records.WithLabelValues(string(event.Stored), "")
	m.Records.WithLabelValues(string(event.Duplicate), "")
	for _, reason := range reasons {
		m.Records.WithLabelValues(string(event.Refused), string(reason))
	}
	for _, stage := range []string{"judge", "store", "publish"} {
		m.BatchSeconds.WithLabelValues(stage)
	}
	for _, dependency := range []string{outage.Kafka, outage.Postgres, outage.Registry} {
		m.retries.WithLabelValues(dependency)
	}
	return m
}
