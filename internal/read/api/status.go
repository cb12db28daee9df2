package api

import (
	"context"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/evidence/health"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/internal/read/deadletter"
	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	// lagCacheTTL keeps clients that poll /status from putting load on Kafka.
	lagCacheTTL  = 2 * time.Second
	kafkaTimeout = 3 * time.Second
)

type partitionLag struct {
	Topic     string `json:"topic"`
	Partition int32  `json:"partition"`
	Lag       int64  `json:"lag"`
}

type status struct {
	Lag            *int64                 `json:"lag"`
	LagUnavailable string                 `json:"lagUnavailable,omitempty"`
	Partitions     []partitionLag         `json:"partitions"`
	DeadLetters    []postgres.LetterCount `json:"deadLetters"`
	Ledger         *health.Report         `json:"ledger"`

	// hasGap says that Kafka has lost records that were not stored, which stops their partition.
	hasGap bool
}

// lagCache holds the part of the status that comes from Kafka.
type lagCache struct {
	sync.Mutex
	status
	until time.Time
}

func (s *Server) status(c *call) (_ any, err error) {
	now := s.lag(c.ctx)
	if c.principal.Scope != "" {
		// Topics and dead letters may be those of other services.
		now.Partitions, now.DeadLetters = []partitionLag{}, []postgres.LetterCount{}
	} else if now.DeadLetters, err = s.reads.CountDeadLetters(c.ctx, postgres.LetterFilter{States: deadletter.OpenStates}); err != nil {
		return nil, err
	}
	err = s.reads.View(c.ctx, "look at the ledger", func(tx pgx.Tx) (err error) {
		now.Ledger, err = health.Read(c.ctx, tx, s.settings, s.ledgerKeys, time.Now())
		return err
	})
	if err == nil && now.hasGap {
		now.Ledger.Halt(health.Ingestion, "Kafka has lost records that were not stored yet: see `auditsink status`")
	}
	return now, err
}

func (s *Server) lag(ctx context.Context) status {
	cache := &s.lagCache
	cache.Lock()
	defer cache.Unlock()
	if time.Now().After(cache.until) {
		cache.status = s.fetchLag(ctx)
		cache.until = time.Now().Add(lagCacheTTL)
	}
	return cache.status
}

func (s *Server) fetchLag(ctx context.Context) status {
	result := status{Partitions: []partitionLag{}}
	if s.kafka == nil {
		result.LagUnavailable = "this server has no --kafka-brokers"
		return result
	}
	// The result is cached for other clients, so this client's disconnection must not cancel
	// it.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), kafkaTimeout)
	defer cancel()
	snapshot, err := position.Take(ctx, kadm.NewClient(s.kafka), s.control, s.settings.Kafka.Group, s.settings.Topics.Inputs())
	if err != nil {
		s.warn("the API cannot tell the lag", err)
		result.LagUnavailable = "the offsets could not be read: the server's log says why"
		return result
	}
	result.Lag, result.hasGap = new(int64), len(snapshot.Gaps()) > 0
	for _, p := range snapshot.Partitions {
		result.Partitions = append(result.Partitions, partitionLag{p.Topic, p.Partition, p.Lag()})
		*result.Lag += p.Lag()
	}
	return result
}
