package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/devstack"
)

// ingest times auditsink's whole job on an input, and checks every disposition.
func (d *deployment) ingest(ctx context.Context, in *input) (r round, err error) {
	if err := d.exec(ctx, "CHECKPOINT"); err != nil {
		return r, err
	}
	if err := d.consume(in.topic); err != nil {
		return r, err
	}
	var perf *devstack.Process
	if d.Perf {
		if perf, err = d.profile(in); err != nil {
			return r, err
		}
	}
	r, err = d.timeRound(ctx, in, runner{pid: d.process.PID(), failure: d.exited, finished: func(ctx context.Context) (bool, error) {
		// A position moves in the transaction that stores its records.
		stored, err := d.count(ctx, "SELECT coalesce(sum(next_offset), 0) FROM audit.positions WHERE kafka_topic = $1", in.topic)
		if err == nil && d.watch != nil {
			err = d.watch(ctx, stored)
		}
		if err != nil || stored < in.records() {
			return false, err
		}
		// Each group's offsets commit together with its output.
		if done, err := d.caughtUp(ctx, d.name, in.topic, 0); !done {
			return false, err
		}
		if done, err := d.rulesCaughtUp(ctx); !done {
			return false, err
		}
		const lastMarker = 1
		return d.caughtUp(ctx, d.name+".latest", d.eventsTopic(), lastMarker)
	}})
	if finished := time.Now(); err == nil {
		err = await(ctx, 250*time.Millisecond, d.exited, d.settled)
		r.Settled = 1 / (1/r.Rate + time.Since(finished).Seconds()/float64(in.events))
	}
	if err == nil {
		r.PeakRSS, err = peakRSS(d.process.PID())
	}
	if err = errors.Join(err, perf.Stop(syscall.SIGINT), d.stop()); err != nil {
		return r, err
	}
	return r, errors.Join(
		d.expectRows(ctx, "audit.events", in.topic, in.events),
		d.expectRows(ctx, "audit.duplicates", in.topic, in.duplicates),
		d.expectRows(ctx, "audit.dead_letters", in.topic, in.invalid))
}

func (d *deployment) profile(in *input) (*devstack.Process, error) {
	file := filepath.Join(d.Out, d.name+"-"+in.topic+".perf")
	log.Printf("recording, for: perf report -i %s", file)
	cmd := exec.Command("perf", "record", "--freq=499", "-g", "--output="+file, "--pid="+strconv.Itoa(d.process.PID()))
	return devstack.StartProcess("perf", cmd, filepath.Join(d.Out, "perf.log"), syscall.SIGKILL)
}

func (d *deployment) endOffsets(ctx context.Context, topic string) (map[int32]kadm.ListedOffset, error) {
	ends, err := d.admin.ListEndOffsets(ctx, topic)
	if err = errors.Join(err, ends.Error()); err != nil {
		return nil, fmt.Errorf("find the end of topic %s: %w", topic, err)
	}
	return ends[topic], nil
}

func (d *deployment) caughtUp(ctx context.Context, group, topic string, slack int64) (bool, error) {
	ends, err := d.endOffsets(ctx, topic)
	if err != nil {
		return false, err
	}
	committed, err := d.admin.FetchOffsets(ctx, group)
	if err != nil {
		return false, fmt.Errorf("read the offsets of group %s: %w", group, err)
	}
	for partition, end := range ends {
		if max(committed[topic][partition].At, 0) < end.Offset-slack {
			return false, nil
		}
	}
	return true, nil
}

// checkTopics fails unless the output topics have a key for each event and
// each target in Postgres. auditsink's own events, which may be under way
// when it stops, are the only ones that may be missing.
func (d *deployment) checkTopics(ctx context.Context, in *input) error {
	for topic, what := range map[string]string{d.eventsTopic(): "event_id", d.latestTopic(): "target_type, target_id"} {
		var least, most int
		err := d.conn.QueryRow(ctx, `SELECT count(*) FILTER (WHERE loaded), count(*)
			FROM (SELECT bool_or(kafka_topic = $1) loaded FROM audit.events GROUP BY `+what+`) keys`, in.topic).Scan(&least, &most)
		if err != nil {
			return fmt.Errorf("count the keys for topic %s: %w", topic, err)
		}
		keys, err := d.countKeys(ctx, topic)
		if err != nil {
			return err
		}
		if keys < least || keys > most {
			return fmt.Errorf("topic %s has %d keys, and should have %d to %d", topic, keys, least, most)
		}
	}
	return nil
}

func (d *deployment) countKeys(ctx context.Context, topic string) (int, error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	unread, err := d.endOffsets(ctx, topic)
	if err != nil {
		return 0, err
	}
	for partition, end := range unread {
		if end.Offset == 0 {
			delete(unread, partition)
		}
	}
	client, err := d.client(kgo.ConsumeTopics(topic), kgo.FetchIsolationLevel(kgo.ReadCommitted()), kgo.KeepControlRecords())
	if err != nil {
		return 0, err
	}
	defer client.Close()
	keys := map[string]struct{}{}
	for len(unread) > 0 {
		fetches := client.PollFetches(ctx)
		if err := fetches.Err(); err != nil {
			return 0, fmt.Errorf("read topic %s: %w", topic, err)
		}
		for r := range fetches.RecordsAll() {
			if !r.Attrs.IsControl() {
				keys[string(r.Key)] = struct{}{}
			}
			if r.Offset+1 >= unread[r.Partition].Offset {
				delete(unread, r.Partition)
			}
		}
	}
	return len(keys), nil
}

// warmUp gives the broker's JIT a run that is not timed, once. It compiles by
// the count of requests, so the batches are tiny.
func (b *bench) warmUp(ctx context.Context) error {
	if b.warm {
		return nil
	}
	in, err := b.input(ctx, smallLoad)
	if err != nil {
		return err
	}
	log.Print("warming the broker up")
	defer func(set []string) { b.Set = set }(b.Set)
	b.Set = []string{"batch-records=25"}
	return b.onFresh(ctx, func(d *deployment) error {
		if _, err := d.ingest(ctx, in); err != nil {
			return err
		}
		in.rows, err = d.copyOut(ctx, in)
		b.warm = err == nil
		return err
	})
}
