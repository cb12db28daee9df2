// Package checker compares what was sent to auditsink with what Postgres, the
// output topics and the groups' offsets hold. It imports nothing of auditsink's,
// so that a mistake in the product cannot hide itself here.
package checker

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/avro"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"
)

// Names are a deployment's ingest group and topics.
type Names struct {
	Group                                 string
	Commands                              []string
	Internal, Events, Latest, DeadLetters string
}

// System is a deployment, as seen from outside.
type System struct {
	Names
	// Kafka holds the options of a client: at least its seed brokers.
	Kafka    []kgo.Opt
	DB       DB
	Registry *sr.Client
}

// DB is a pgx pool, connection or transaction.
type DB interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

// check is the state of one run.
type check struct {
	System
	Report
	in      *Input
	admin   *kadm.Client
	schemas map[int]*avro.Schema

	dispositions []disposition      // by index in the input
	events       map[string]*stored // by event id
	winners      map[string]int     // the index in the input of each identity's event
	letters      map[string]*letter // by record id
	// amended holds the ids of the events and dead letters in audit.amendments,
	// and unseen each amendment that the events topic has yet to show.
	amended, unseen map[string]bool
}

// Check examines a system that has drained. An error means that it could not read the system.
func Check(ctx context.Context, system System, in *Input) (*Report, error) {
	client, err := kgo.NewClient(system.Kafka...)
	if err != nil {
		return nil, fmt.Errorf("set up the Kafka client: %w", err)
	}
	defer client.Close()
	in.mu.Lock()
	defer in.mu.Unlock()

	n := len(in.records)
	c := &check{
		System: system, Report: Report{Sent: n}, in: in, admin: kadm.NewClient(client), schemas: map[int]*avro.Schema{},
		dispositions: make([]disposition, n), events: make(map[string]*stored, n), winners: make(map[string]int, n), letters: map[string]*letter{},
	}
	for _, step := range []struct {
		name string
		run  func(context.Context) error
	}{
		{"audit.amendments", c.readAmendments},
		{"audit.events", c.readEvents}, {"audit.duplicates", c.readDuplicates}, {"audit.dead_letters", c.readLetters},
		{"the events topic", c.eventsTopic}, {"the dead-letter topic", c.lettersTopic}, {"the latest topic", c.latestTopic},
		{"the offsets", c.offsets},
	} {
		if err := step.run(ctx); err != nil {
			return nil, fmt.Errorf("check %s: %w", step.name, err)
		}
	}
	for i := range in.records {
		c.compareWanted(&in.records[i], &c.dispositions[i])
	}
	// A lost or altered event would show again in the counts.
	if c.OK() {
		if err := c.counts(ctx); err != nil {
			return nil, fmt.Errorf("check audit.counts: %w", err)
		}
	}
	return new(c.Report), nil
}
