package rig

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
)

// Await calls done until it returns nil. It fails the test when patience runs
// out, or when an instance ends that should be running.
func (d *Deployment) Await(what string, done func(context.Context) error) {
	d.t.Helper()
	deadline := time.Now().Add(d.Config.Patience)
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		ctx, cancel := context.WithTimeout(d.t.Context(), 10*time.Second)
		err := done(ctx)
		cancel()
		if err == nil {
			return
		}
		if p := d.crashed(); p != nil {
			d.t.Fatalf("waiting for %s: %s ended (%s)", what, p.name, p.cmd.ProcessState)
		}
		if time.Now().After(deadline) {
			d.t.Fatalf("waited %s for %s: %v", d.Config.Patience, what, err)
		}
		time.Sleep(pause)
	}
}

// AwaitSQL waits until a query of one boolean gives true.
func (d *Deployment) AwaitSQL(sql string, args ...any) {
	d.t.Helper()
	d.Await(sql, func(ctx context.Context) error {
		var holds bool
		if err := d.DB.QueryRow(ctx, sql, args...).Scan(&holds); err != nil || holds {
			return err
		}
		return errors.New("it is false")
	})
}

// Drain waits until all that was sent or queued has gone through both loops.
func (d *Deployment) Drain() {
	d.t.Helper()
	d.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.outbox)`)
	d.Await("the groups to catch up", func(ctx context.Context) error {
		behind, err := checker.Lagging(ctx, d.Admin, d.Names)
		if len(behind) > 0 {
			return fmt.Errorf("%s", strings.Join(behind, "; "))
		}
		return err
	})
}

// Check returns the checker's report on the deployment as it is.
func (d *Deployment) Check() *checker.Report {
	d.t.Helper()
	ctx, cancel := context.WithTimeout(d.t.Context(), d.Config.Patience)
	defer cancel()
	report, err := checker.Check(ctx, d.System(), &d.Input)
	d.Must(err)
	return report
}

// Verify drains, checks, and fails the test on any finding.
func (d *Deployment) Verify() *checker.Report {
	d.t.Helper()
	d.Drain()
	report := d.Check()
	if !report.OK() {
		d.t.Fatal(report)
	}
	return report
}

// Read returns the committed records of a topic.
func (d *Deployment) Read(topic string) (records []*kgo.Record) {
	d.t.Helper()
	ctx, cancel := context.WithTimeout(d.t.Context(), d.Config.Patience)
	defer cancel()
	d.Must(checker.Read(ctx, d.Kafka, topic, func(r *kgo.Record) error {
		records = append(records, r)
		return nil
	}))
	return records
}

// Column returns the values of a query with one column.
func Column[T any](d *Deployment, sql string, args ...any) []T {
	d.t.Helper()
	rows, _ := d.DB.Query(d.t.Context(), sql, args...)
	values, err := pgx.CollectRows(rows, pgx.RowTo[T])
	d.Must(err)
	return values
}

// Value returns the one value of a query.
func Value[T any](d *Deployment, sql string, args ...any) (value T) {
	d.t.Helper()
	d.Must(d.DB.QueryRow(d.t.Context(), sql, args...).Scan(&value))
	return value
}
