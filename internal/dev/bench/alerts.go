package main

import (
	"context"
	"fmt"
	"log"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/ops/traffic"
	"github.com/auditsink/auditsink/schemas"
)

const (
	shippedRules = "bank,auditsink"
	// burst is how many failed logins set off the rule failed-logins.
	burst = 5
	// burstEvery is the number of events from the start of one burst to the next.
	burstEvery = 500
	alertPoll  = 20 * time.Millisecond
)

// failLogin makes a command a failed login by that customer.
func failLogin(cmd *schemas.CreateAuditLogCommandV1, customer string) {
	cmd.Source, cmd.Target = schemas.Source{Type: "CUSTOMER", ID: &customer}, schemas.Target{Type: "CUSTOMER", ID: &customer}
	cmd.Action, cmd.Outcome = "LOGGED_IN", new(schemas.OutcomeFailure)
}

// alerts measures what the shipped rules cost, and how soon they fire.
func (b *bench) alerts(ctx context.Context) error {
	if err := b.warmUp(ctx); err != nil {
		return err
	}
	s := section{Name: "Alerts"}
	for _, measure := range []func(context.Context, *section) error{b.alertLatency, b.rulesCost, b.rulesMemory} {
		if err := measure(ctx, &s); err != nil {
			return err
		}
	}
	return b.report(s)
}

func (d *deployment) rulesCaughtUp(ctx context.Context) (bool, error) {
	if !d.rules {
		return true, nil
	}
	// Alerts are events too, and the last of them need not have been looked at.
	n, err := d.count(ctx, `SELECT count(*) FROM audit.batch_order JOIN audit.batches USING (batch_id)
		WHERE place > coalesce((SELECT place FROM audit.followers WHERE name = 'alerts'), 0)`)
	return n == 0 && err == nil, err
}

// ingestWith runs one round, and returns how many alerts it stored.
func (b *bench) ingestWith(ctx context.Context, rules bool, load string) (r round, alerts int64, err error) {
	in, err := b.input(ctx, load)
	if err != nil {
		return r, 0, err
	}
	err = b.onFresh(ctx, func(d *deployment) (err error) {
		d.rules = rules
		if r, err = d.ingest(ctx, in); err == nil {
			alerts, err = d.count(ctx, `SELECT count(*) FROM audit.alerts`)
		}
		return err
	})
	log.Printf("%s load, rules %t: %s; %d alerts", load, rules, r, alerts)
	return r, alerts, err
}

func (b *bench) rulesCost(ctx context.Context, s *section) error {
	var with, without entry
	var alerts int64
	for range b.Rounds {
		plain, _, err := b.ingestWith(ctx, false, freshLoad)
		if err != nil {
			return err
		}
		var ruled round
		if ruled, alerts, err = b.ingestWith(ctx, true, freshLoad); err != nil {
			return err
		}
		with.Rounds, without.Rounds = append(with.Rounds, ruled), append(without.Rounds, plain)
	}
	costs := table{Columns: []string{"Median of the rounds", "Events/s", "CPU µs an event, itself", "Postgres"}}
	for i, e := range []entry{without, with} {
		costs.add([]string{"no rules", "shipped rules"}[i], e.rate(),
			e.median(func(r round) float64 { return r.CPU.Sink }), e.median(func(r round) float64 { return r.CPU.Postgres }))
	}
	ratios := with.ratios(without)
	s.Tables = append(s.Tables, costs)
	s.Targets = append(s.Targets, atLeast("Throughput with the shipped rules, against without", 100*median(ratios), 90, "%"))
	s.Notes = append(s.Notes, fmt.Sprintf("The median of %d pairs of rounds, from %s%% to %s%%. Each has %s bank events of the last ten minutes, which set off %d alerts, "+
		"and ends when the rules have seen them all.", b.Rounds, number(100*slices.Min(ratios)), number(100*slices.Max(ratios)), number(float64(b.Events)), alerts))
	return nil
}

func (b *bench) rulesMemory(ctx context.Context, s *section) error {
	memory := table{Columns: []string{"Failed logins by " + number(float64(b.Keys)) + " sources", "Events/s", "Peak MB"}}
	for i, name := range []string{"no rules", "shipped rules"} {
		r, _, err := b.ingestWith(ctx, i == 1, keysLoad)
		if err != nil {
			return err
		}
		memory.add(name, r.Rate, r.PeakRSS)
	}
	s.Tables = append(s.Tables, memory)
	return nil
}

func (b *bench) alertLatency(ctx context.Context, s *section) error {
	return b.onFresh(ctx, func(d *deployment) error {
		d.rules = true
		topic, err := d.consumeEmpty(ctx)
		if err != nil {
			return err
		}
		span, interval := warmUpPeriod+d.LatencyFor, time.Second/time.Duration(d.Rate)
		var records []*kgo.Record
		// The last event of each burst after the lead-in, by its id.
		lasts := map[string]*kgo.Record{}
		for cmd := range traffic.Commands(traffic.Options{Count: int(span / interval), Targets: d.Targets, From: time.Now(), To: time.Now().Add(span)}) {
			n := len(records)
			if n%burstEvery < burst {
				failLogin(cmd, fmt.Sprint("burst-", n/burstEvery))
			}
			r, err := d.record(topic, cmd)
			if err != nil {
				return err
			}
			if records = append(records, r); n%burstEvery == burst-1 && n >= int(warmUpPeriod/interval) {
				lasts[*cmd.EventID] = r
			}
		}
		var fired map[string]time.Time
		_, samples, err := d.pace(ctx, topic, records, func(ctx context.Context) (err error) {
			fired, err = d.watchAlerts(ctx, lasts)
			return err
		})
		if err != nil {
			return err
		}
		var delays []float64
		for id, r := range lasts {
			delays = append(delays, millis(fired[id].Sub(firstSeen(samples, r.Partition, r.Offset))))
		}
		t := table{Columns: []string{"Milliseconds from the last event's commit", "p50", "p99", "Max"}}
		t.add("to the row in audit.alerts", percentile(delays, 50), percentile(delays, 99), percentile(delays, 100))
		s.Tables = append(s.Tables, t)
		s.Targets = append(s.Targets, under(fmt.Sprintf("Alert, p99 at %s a second", number(float64(d.Rate))), percentile(delays, 99), 2000, " ms"))
		s.Notes = append(s.Notes, fmt.Sprintf("%d bursts of failed logins in %s, after a lead-in of %s. audit.alerts is polled every %s.", len(lasts), d.LatencyFor, warmUpPeriod, alertPoll))
		return nil
	})
}

// watchAlerts returns when each of the events was first named by an alert.
func (d *deployment) watchAlerts(ctx context.Context, events map[string]*kgo.Record) (map[string]time.Time, error) {
	conn, err := pgx.Connect(ctx, d.url)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close(ctx) }()
	fired := map[string]time.Time{}
	return fired, await(ctx, alertPoll, d.exited, func(ctx context.Context) (bool, error) {
		var id string
		rows, _ := conn.Query(ctx, `SELECT unnest(event_ids)::text FROM audit.alerts WHERE rule = 'failed-logins' AND fired_at > now() - interval '10s'`)
		_, err := pgx.ForEachRow(rows, []any{&id}, func() error {
			if events[id] != nil && fired[id].IsZero() {
				fired[id] = time.Now()
			}
			return nil
		})
		return len(fired) == len(events), err
	})
}
