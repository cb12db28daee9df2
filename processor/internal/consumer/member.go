// Package consumer is what the ingest loop and the latest-by-target loop share:
// a member of a consumer group with its transactional producer, polling in
// bounded batches, and the time-outs of their steps.
package consumer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/sink/topics"
)

// Member is one member of a consumer group, with its transactional producer.
// After an error from any of its methods it must be closed.
type Member struct {
	session *kgo.GroupTransactSession
	// cancel ends the client's requests.
	cancel   context.CancelFunc
	limits   config.Ingest
	inflater *topics.Inflater
	// polled is what the client has handed over and no batch has taken yet: the
	// rest of a large compressed batch, and what came after it.
	polled []polledPartition
	// assignedAt is when it last got its partitions, or nil before that.
	assignedAt atomic.Pointer[time.Time]
}

// Join joins as a static member: one that returns under the same name gets its
// partitions back without a rebalance, and fences whoever had the name before.
func Join(ctx context.Context, s config.Kafka, limits config.Ingest, group, name string, output *topics.Output, inflater *topics.Inflater, more ...kgo.Opt) (*Member, error) {
	opts, err := connect.KafkaOptions(s)
	if err != nil {
		return nil, err
	}
	connected, disconnect := context.WithCancel(context.Background())
	m := &Member{limits: limits, inflater: inflater, cancel: disconnect}
	opts = append(slices.Concat(opts, output.ProducerOptions(), inflater.Options()),
		kgo.WithContext(connected),
		kgo.ConsumerGroup(group),
		kgo.InstanceID(s.MemberID(name)),
		kgo.TransactionalID(s.TransactionalID(name)),
		kgo.Balancers(kgo.RoundRobinBalancer()),
		kgo.SessionTimeout(s.SessionTimeout),
		kgo.RebalanceTimeout(s.SessionTimeout),
		// A rebalance waits for every member's next heartbeat.
		kgo.HeartbeatInterval(min(s.SessionTimeout/10, time.Second)),
		kgo.TransactionTimeout(s.TransactionTimeout),
		kgo.OnPartitionsAssigned(func(context.Context, *kgo.Client, map[string][]int32) { m.assignedAt.Store(new(time.Now())) }),
		// Polling transaction markers moves the offsets past them, so that lag ends at 0.
		kgo.KeepControlRecords(),
	)
	if m.session, err = kgo.NewGroupTransactSession(append(opts, more...)...); err != nil {
		disconnect()
		return nil, outage.Fatalf("set up the Kafka client: %w", err)
	}
	// This aborts the transaction that a predecessor left open, which would
	// hold back the group's offsets until it timed out.
	ctx, cancel := context.WithTimeout(ctx, StepTimeout)
	defer cancel()
	if _, _, err := m.session.Client().ProducerID(ctx); err != nil {
		m.Close()
		return nil, fmt.Errorf("start the transactional producer: %w", err)
	}
	return m, nil
}

// Close keeps the member's place in the group until its session times out.
func (m *Member) Close() {
	// Closing the session alone would wait for the end of a rebalance, and that may be
	// waiting for a member of this process that has closed already.
	m.cancel()
	m.session.Close()
}

// AssignedAt returns when the member last got its partitions, or nil before
// that. Each assignment gives a new pointer.
func (m *Member) AssignedAt() *time.Time { return m.assignedAt.Load() }

// AssignmentStable reports whether the member has had its partitions for long enough
// that an empty poll means that there is nothing to read.
func (m *Member) AssignmentStable() bool {
	at := m.assignedAt.Load()
	return at != nil && time.Since(*at) >= IdleAfter
}

// Commit writes the records and the group's offsets in one transaction. It
// returns false if a rebalance aborted it, and polling then starts over from
// the committed offsets. After an error the outcome is unknown.
//
// If confirm is not nil, it is called once the brokers have the records, and an
// error from it aborts the transaction.
func (m *Member) Commit(ctx context.Context, records []*kgo.Record, confirm func(context.Context) error) (bool, error) {
	if err := m.session.Begin(); err != nil {
		return false, fmt.Errorf("begin a transaction: %w", err)
	}
	// End would commit the offsets even if a record had failed.
	if err := topics.Produce(ctx, m.session.Client(), records); err != nil {
		return false, err
	}
	if confirm != nil {
		if err := confirm(ctx); err != nil {
			// Left open, the transaction would hold readers up until it timed out.
			_, aborting := m.session.End(ctx, kgo.TryAbort)
			return false, errors.Join(err, aborting)
		}
	}
	committed, err := m.session.End(ctx, kgo.TryCommit)
	if err != nil {
		return false, fmt.Errorf("commit a transaction: %w", err)
	}
	if !committed {
		m.polled = nil
	}
	return committed, nil
}

// ErrReplaced means that the group has fenced this process's member name.
var ErrReplaced = errors.New("another process has joined under this --instance-id: give each instance its own")

// StopIfReplaced makes an error fatal if it says that another process has
// taken this one's name. If this one rejoined, the two would fence each other for ever.
func StopIfReplaced(err error) error {
	if errors.Is(err, kerr.FencedInstanceID) {
		return outage.Fatalf("%w", ErrReplaced)
	}
	return err
}

// Leave hands the partitions to the other instances at once. All members leave
// together, or the first one's rebalance would abort the others' last batch.
func Leave(ctx context.Context, admin *kadm.Client, s *config.Settings, log *slog.Logger) {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	k := s.Kafka
	workers := kadm.LeaveGroup(k.Group)
	for n := range s.Ingest.Workers {
		workers.InstanceIDs(k.MemberID(config.IngestMember(n)))
	}
	for _, members := range []*kadm.LeaveGroupBuilder{workers, kadm.LeaveGroup(k.LatestGroup()).InstanceIDs(k.MemberID(config.LatestMember))} {
		if _, err := admin.LeaveGroup(ctx, members); err != nil && !errors.Is(err, kerr.GroupIDNotFound) {
			log.Warn("could not leave the group, which will wait for the session time-out", "error", err.Error())
		}
	}
}
