package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/devstack"
)

// deployment is a migrated database, and a group and output topics of its name.
type deployment struct {
	*bench
	name, url string
	conn      *pgx.Conn
	process   *devstack.Process // auditsink, once it is started
	addr      string
	// program is the binary that it runs.
	program string
	// rules is whether it runs the shipped rules.
	rules bool
	// watch, if set, is told again and again how many records of the input are stored.
	watch func(ctx context.Context, stored int64) error
}

func (d *deployment) eventsTopic() string { return d.name + ".events" }
func (d *deployment) latestTopic() string { return d.name + ".latest" }

// onFresh calls use with a new deployment, and then removes that.
func (b *bench) onFresh(ctx context.Context, use func(*deployment) error) error {
	return b.onFreshWith(ctx, b.binary(), use)
}

// onFreshWith is onFresh for any binary.
func (b *bench) onFreshWith(ctx context.Context, program string, use func(*deployment) error) error {
	b.deployments++
	name := fmt.Sprintf("run%d", b.deployments)
	return errors.Join(b.onNew(ctx, name, program, use), devstack.DropDatabase(ctx, b.postgres.URL(), name))
}

// onNew is like onFresh, but leaves the database.
func (b *bench) onNew(ctx context.Context, name, program string, use func(*deployment) error) (err error) {
	d := &deployment{bench: b, name: name, program: program}
	if d.url, err = devstack.CreateDatabase(ctx, b.postgres.URL(), name); err != nil {
		return err
	}
	if out, err := d.command("migrate").CombinedOutput(); err != nil {
		return fmt.Errorf("migrate: %w\n%s", err, out)
	}
	if d.conn, err = pgx.Connect(ctx, d.url); err != nil {
		return err
	}
	defer func() { _ = d.conn.Close(ctx) }()
	return errors.Join(use(d), d.stop(), d.deleteTopics(ctx))
}

// deleteTopics keeps the broker from compacting one round's output in the next.
func (d *deployment) deleteTopics(ctx context.Context) error {
	topics, err := d.admin.ListTopics(ctx)
	if err != nil {
		return err
	}
	for name := range topics {
		if strings.HasPrefix(name, d.name+".") {
			if _, err := d.admin.DeleteTopic(ctx, name); err != nil {
				return fmt.Errorf("delete topic %s: %w", name, err)
			}
		}
	}
	return nil
}

func (d *deployment) command(args ...string) *exec.Cmd {
	for _, setting := range d.Set {
		args = append(args, "--"+setting)
	}
	cmd := exec.Command(d.program, args...)
	cmd.Env = devstack.Environ("AUDITSINK_DATABASE_URL="+d.url, "AUDITSINK_SIGNING_KEY_FILE="+d.keyFile())
	return cmd
}

// start starts a command of auditsink's that serves HTTP.
func (d *deployment) start(args ...string) error {
	ports, err := devstack.FreePorts(1)
	if err != nil {
		return err
	}
	d.addr = devstack.Loopback(ports[0])
	cmd := d.command(append(args, "--http-addr="+d.addr)...)
	d.process, err = devstack.StartProcess("auditsink", cmd, filepath.Join(d.dir, d.name+".log"), syscall.SIGKILL)
	if err == nil {
		log.Printf("auditsink %s is process %d, at http://%s", args[0], d.process.PID(), d.addr)
	}
	return err
}

func (d *deployment) consume(topics ...string) error {
	args := append([]string{"run"}, d.kafkaFlags(topics...)...)
	if d.rules {
		args = append(args, "--alert-rules="+shippedRules, "--alerts-topic="+d.name+".alerts")
	}
	return d.start(args...)
}

func (d *deployment) kafkaFlags(topics ...string) []string {
	return []string{"--kafka-brokers=" + d.kafka.Brokers()[0], "--registry-url=" + d.registry.URL(),
		"--group=" + d.name, "--command-topics=" + strings.Join(topics, ","),
		"--events-topic=" + d.eventsTopic(), "--latest-topic=" + d.latestTopic(), "--dead-letter-topic=" + d.name + ".dead-letters", "--instance-id=bench"}
}

// consumeEmpty starts auditsink on an empty topic, and waits until it is ready.
func (d *deployment) consumeEmpty(ctx context.Context) (topic string, err error) {
	topic = d.name + ".commands"
	if err := d.createTopic(ctx, topic); err != nil {
		return "", err
	}
	if err := d.consume(topic); err != nil {
		return "", err
	}
	return topic, d.process.Await(ctx, func(ctx context.Context) error { return devstack.Ready(ctx, d.addr) })
}

func (d *deployment) exited(context.Context) error {
	select {
	case <-d.process.Done():
		return d.process.ExitError()
	default:
		return nil
	}
}

func (d *deployment) stop() error { return d.process.Stop(syscall.SIGTERM) }

// settled reports whether the indexes, the counts and the word index are complete. The release has them at once.
func (d *deployment) settled(ctx context.Context) (done bool, err error) {
	if d.program == d.release {
		return true, nil
	}
	err = d.conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM audit.counting WHERE first_batch = 0) AND NOT EXISTS (SELECT FROM audit.uncounted)
		AND NOT EXISTS (SELECT FROM audit.missing_indexes())
		AND EXISTS (SELECT FROM audit.followers WHERE name = 'words' AND place >= coalesce((SELECT max(place) FROM audit.batch_order),
			(SELECT max(batch_id) FROM audit.batches WHERE events > 0)))`).Scan(&done)
	return done, err
}

func (d *deployment) exec(ctx context.Context, sql string, args ...any) error {
	if _, err := d.conn.Exec(ctx, sql, args...); err != nil {
		return fmt.Errorf("%s: %w", sql, err)
	}
	return nil
}

func (d *deployment) count(ctx context.Context, sql string, args ...any) (n int64, err error) {
	if err := d.conn.QueryRow(ctx, sql, args...).Scan(&n); err != nil {
		return 0, fmt.Errorf("%s: %w", sql, err)
	}
	return n, nil
}

// expectRows fails unless a table has that many rows from the input topic.
func (d *deployment) expectRows(ctx context.Context, table, topic string, want int64) error {
	got, err := d.count(ctx, "SELECT count(*) FROM "+table+" WHERE kafka_topic = $1", topic)
	if err == nil && got != want {
		err = fmt.Errorf("%s has %d rows from topic %s, and should have %d", table, got, topic, want)
	}
	return err
}
