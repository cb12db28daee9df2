package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/devstack"
)

const peerNote = "The peer is Kafka Connect standalone with Debezium's JDBC sink in upsert mode, reading Avro through Apicurio's converter and registry. " +
	"It is given the finished rows, flat, with the maps already as JSON text. So it is spared flattening, validation, enrichment, " +
	"the ledger and its salt column, the columns that are null throughout, and both output topics. " +
	"Its burdens are records that also carry the enriched columns, with ids and times as text, and one more index: the unique key (event_id, event_time). " +
	"One worker serves all rounds, so its JIT is warm."

// peerSettings are what is tuned.
type peerSettings struct {
	Tasks  int  `json:"tasks"`
	Batch  int  `json:"batch"`
	Unnest bool `json:"unnest"`
}

func (s peerSettings) String() string {
	return fmt.Sprintf("%d tasks, batches of %d, unnest %t", s.Tasks, s.Batch, s.Unnest)
}

// untunedPeer is where tuning starts. It has been the best on two cores.
var untunedPeer = peerSettings{Tasks: 2, Batch: 500, Unnest: true}

type peerStack struct {
	registry *devstack.Apicurio
	worker   *devstack.Connect
	topics   map[string]*flatTopic
}

// startPeer starts the worker and warms it up, unless it runs.
func (b *bench) startPeer(ctx context.Context) (err error) {
	if err := b.warmUp(ctx); err != nil || b.peer != nil {
		return err
	}
	log.Print("starting the peer")
	p := &peerStack{topics: map[string]*flatTopic{}}
	if p.registry, err = devstack.StartApicurio(ctx); err != nil {
		return err
	}
	if p.worker, err = devstack.StartConnect(ctx, b.kafka.Brokers()); err != nil {
		return errors.Join(err, p.registry.Close())
	}
	b.peer = p
	_, err = b.tryPeer(ctx, b.results.peerSettings())
	return err
}

func (b *bench) stopPeer() error {
	p := b.peer
	if b.peer = nil; p == nil {
		return nil
	}
	return errors.Join(p.worker.Close(), p.registry.Close())
}

func (b *bench) tryPeer(ctx context.Context, s peerSettings) (r round, err error) {
	err = b.onFreshWith(ctx, b.release, func(d *deployment) error {
		r, err = d.connector(ctx, b.inputs[smallLoad], s)
		return err
	})
	if err == nil {
		log.Printf("peer on the small load, %s: %s events/s", s, number(r.Rate))
	}
	return r, err
}

// tunePeer varies one setting at a time, from the best so far. A change must
// win clearly, or noise would hand the peer a worse setting.
func (b *bench) tunePeer(ctx context.Context) error {
	if err := b.startPeer(ctx); err != nil {
		return err
	}
	tried := table{Columns: []string{"Settings", "Events/s"}}
	const clearWin = 1.1
	best, fastest := untunedPeer, 0.0
	for _, vary := range []func(*peerSettings){
		// The usual winner runs second, so that a JIT still at work does not decide.
		func(s *peerSettings) { s.Unnest = false },
		func(s *peerSettings) { s.Unnest = true },
		func(s *peerSettings) { s.Tasks = 4 },
		func(s *peerSettings) { s.Tasks = 8 },
		func(s *peerSettings) { s.Batch = 2000 },
		func(s *peerSettings) { s.Batch = 5000 },
	} {
		s := best
		vary(&s)
		r, err := b.tryPeer(ctx, s)
		if err != nil {
			return err
		}
		if tried.add(s.String(), r.Rate); r.Rate > fastest*clearWin {
			best, fastest = s, r.Rate
		}
	}
	b.results.Peer = &best
	return b.report(section{Name: "Tuning the peer", Tables: []table{tried}, Notes: []string{
		fmt.Sprintf("One run each, of %s events. The best: %s.", number(float64(b.Small)), best),
	}})
}

// connector times the peer on an input's rows.
func (d *deployment) connector(ctx context.Context, in *input, s peerSettings) (r round, err error) {
	flat, err := d.flatten(ctx, in)
	if err != nil {
		return r, err
	}
	if err := d.exec(ctx, "CREATE UNIQUE INDEX ON audit.events (event_id, event_time)"); err != nil {
		return r, err
	}
	if err := d.prepareTable(ctx, in); err != nil {
		return r, err
	}
	worker := d.peer.worker
	if err := worker.Create(ctx, d.name, d.connectorConfig(flat.name, s)); err != nil {
		return r, err
	}
	var ids []uuid.UUID
	var times []time.Time
	for _, key := range flat.last {
		ids, times = append(ids, key.id), append(times, key.time)
	}
	r, err = d.timeRound(ctx, in, runner{
		pid:     worker.PID(),
		failure: func(ctx context.Context) error { return worker.Failure(ctx, d.name) },
		finished: func(ctx context.Context) (bool, error) {
			// Counting every row each time would slow the peer down.
			n, err := d.count(ctx, `SELECT count(*) FROM unnest($1::uuid[], $2::timestamptz[]) last (id, time)
				WHERE EXISTS (SELECT FROM audit.events WHERE event_id = id AND event_time = time OFFSET 0)`, ids, times)
			return n == int64(len(ids)), err
		},
	})
	if err == nil {
		r.PeakRSS, err = peakRSS(worker.PID())
	}
	if err == nil {
		err = d.expectRows(ctx, "audit.events", in.topic, in.events)
	}
	return r, errors.Join(err, worker.Delete(ctx, d.name))
}

func (d *deployment) connectorConfig(topic string, s peerSettings) map[string]string {
	database, batch := d.conn.Config(), strconv.Itoa(s.Batch)
	registry, _, _ := strings.Cut(d.peer.registry.URL(), "/apis/")
	return map[string]string{
		"connector.class":        "io.debezium.connector.jdbc.JdbcSinkConnector",
		"topics":                 topic,
		"connection.url":         fmt.Sprintf("jdbc:postgresql://%s/%s?sslmode=disable&reWriteBatchedInserts=true", devstack.Loopback(int(database.Port)), d.name),
		"connection.username":    database.User,
		"connection.password":    database.Password,
		"collection.name.format": "audit.events",
		"insert.mode":            "upsert",
		"primary.key.mode":       "record_value",
		"primary.key.fields":     "event_id,event_time",

		"connection.pool.min_size":                    "1",
		"tasks.max":                                   strconv.Itoa(s.Tasks),
		"batch.size":                                  batch,
		"consumer.override.max.poll.records":          batch,
		"consumer.override.max.partition.fetch.bytes": strconv.Itoa(4 << 20),
		"dialect.postgres.unnest.insert.enabled":      strconv.FormatBool(s.Unnest),

		"value.converter":                                   devstack.AvroConverter,
		"value.converter.apicurio.registry.url":             registry + "/apis/registry/v2",
		"value.converter.apicurio.registry.as-confluent":    "true",
		"value.converter.apicurio.registry.use-id":          "contentId",
		"value.converter.apicurio.registry.headers.enabled": "false",
		"value.converter.apicurio.registry.check-period-ms": "3600000",
	}
}
