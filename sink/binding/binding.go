// Package binding keeps an installation together: one database, one Kafka
// cluster, one consumer group, and the topics that it writes.
//
// Each side has a mark. audit.binding says where a database belongs. The claims
// topic says which database a group or a topic belongs to. Where there is no
// claim, what the group and the topics hold is the evidence.
//
// It is not meant for other programs: it takes types of internal/, and may
// change in any release.
package binding

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Cause is the kind of a finding. Messages begin with it, and own events record it.
type Cause string

// The causes.
const (
	Cluster Cause = "cluster"
	Group   Cause = "group"
	Topic   Cause = "topic"
	Compact Cause = "compact"
	Key     Cause = "key"
)

// Finding is one reason why the settings, the database and the cluster do not belong together.
type Finding struct {
	Cause Cause
	// Name is that of the cluster, the group or the topic.
	Name         string
	Problem, Fix string
	// taken means that another installation has it.
	taken bool
}

func (f Finding) String() string {
	return fmt.Sprintf("%s: %s. To mend it, %s.", f.Cause, f.Problem, f.Fix)
}

// WayPast is the advice that goes with every finding.
const WayPast = "If this is meant, `auditsink rebind --reason TEXT` with the same settings accepts it, and records that as an event"

// refusal returns the fatal error for the findings, or nil if there are none.
func refusal(findings []Finding) error {
	if len(findings) == 0 {
		return nil
	}
	var lines strings.Builder
	for _, f := range findings {
		fmt.Fprintf(&lines, "- %s\n", f)
	}
	return outage.Fatalf("the set-up is refused:\n%s%s", &lines, WayPast)
}

// Setup is an installation as the settings describe it.
type Setup struct {
	Settings *config.Settings
	Store    *postgres.Store
	Kafka    *kgo.Client
}

func (s Setup) admin() *kadm.Client { return kadm.NewClient(s.Kafka) }

// member is the group, or one of the topics, that an installation has to itself.
// Command topics are not among them, as several installations may read one.
type member struct {
	kind          Cause
	setting, name string
}

func (s Setup) members() []member {
	t := s.Settings.Topics
	return []member{
		{Group, "group", s.Settings.Kafka.Group},
		{Topic, "events-topic", t.Events}, {Topic, "latest-topic", t.Latest}, {Topic, "dead-letter-topic", t.DeadLetters},
		{Topic, "internal-topic", t.Internal}, {Topic, "checkpoint-topic", t.Checkpoints},
	}
}

func (s Setup) names() map[string]string {
	names := map[string]string{}
	for _, m := range s.members() {
		names[m.setting] = m.name
	}
	return names
}

func (s Setup) hasKey() bool { return s.Settings.Ledger.SigningKeyFile != "" }

// Refusal returns a fatal error that lists the findings, or nil if there are none.
func (r *Report) Refusal() error { return refusal(r.Findings) }

// Bind marks both sides, after an inspection without findings and the migration.
//
// Kafka goes first, since it decides between two databases that start at once.
// A crash in between leaves a claim that the next start finds to be its own.
func (s Setup) Bind(ctx context.Context, log *slog.Logger) error {
	r, err := s.look(ctx)
	if err != nil {
		return err
	}
	owners, err := s.claim(ctx, r.database.Ledger, false)
	if errors.Is(err, errNoClaims) {
		log.Warn(NoClaims)
	} else if err != nil {
		return err
	}
	if err := refusal(s.claimedByOthers(owners, r.database.Ledger)); err != nil {
		return err
	}
	if len(r.undescribed) > 0 {
		log.Warn("a compacted command topic would go unnoticed: allow DescribeConfigs on these", "topics", r.undescribed)
	}
	if err := s.Store.Bind(ctx, r.cluster, s.names(), s.hasKey()); err != nil {
		return err
	}
	// Another instance may have bound this database first, with other settings.
	return s.Confirm(ctx)
}

// ErrUnbound means that a running instance has met a database without a binding.
var ErrUnbound = errors.New("the database has lost its binding")

// Confirm is the part of an inspection that a running instance repeats. It notices
// that the brokers' address leads to another cluster, that an operator has rebound the
// database, and that a command topic has become compacted.
func (s Setup) Confirm(ctx context.Context) error {
	r, err := s.look(ctx)
	switch {
	case err != nil:
		return err
	case r.database.Binding == nil:
		return outage.Of(outage.Postgres, ErrUnbound)
	case r.has(Cluster) && r.cluster == r.database.Binding.Cluster && len(r.topics) == 0:
		// A broker that has just started may know of no topic yet, which is worth waiting for.
		return errors.New("the brokers know none of our topics")
	}
	return r.Refusal()
}

// Require is for a command that acts on Kafka beside the instances. It refuses
// another cluster, and any of the named group and topics that is not this database's.
func (s Setup) Require(ctx context.Context, names ...string) error {
	r, err := s.Inspect(ctx)
	if err != nil {
		return err
	}
	return refusal(slices.DeleteFunc(r.Findings, func(f Finding) bool { return f.Cause != Cluster && !slices.Contains(names, f.Name) }))
}
