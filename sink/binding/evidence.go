package binding

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/sink/topics"
)

// usedByOthers looks at what the unclaimed group and topics hold, where they are new
// to this database. That finds an installation which makes no claims: an earlier
// release, or one that may not use the claims topic.
func (s Setup) usedByOthers(ctx context.Context, r *Report, o owners) (findings []Finding, err error) {
	// An earlier release leaves a position for the internal topic, and is bound as it is found.
	if r.has(Cluster) || !r.Bound() && len(r.database.Topics[s.Settings.Topics.Internal]) > 0 {
		return nil, nil
	}
	t, ownsEvents := s.Settings.Topics, false
	for _, m := range s.members() {
		// These two do not say who wrote them, so an unbound database's events speak for them.
		if ownsEvents && (m.name == t.Latest || m.name == t.DeadLetters) {
			continue
		}
		if o[m.String()] != uuid.Nil || r.Bound() && r.database.Binding.Names[m.setting] == m.name {
			continue
		}
		var e evidence
		if m.kind == Group {
			e.foreign, err = s.groupUse(ctx)
		} else if _, exists := r.topics[m.name]; exists {
			e, err = s.topicUse(ctx, r, m.name)
		}
		switch {
		case err != nil:
			return nil, err
		case e.ours && !r.Bound() && len(r.database.Topics) == 0:
			// This is a backup from before the first run, so the rest is its own work too.
			return nil, nil
		case e.ours:
			ownsEvents = ownsEvents || m.name == t.Events && !r.Bound()
		case e.foreign != "":
			findings = append(findings, m.taken(e.foreign))
		}
	}
	return findings, nil
}

// evidence is what a topic says of who has written it.
type evidence struct {
	// ours means that this database has.
	ours bool
	// foreign describes a sign of an auditsink that need not be this one.
	foreign string
}

func (s Setup) groupUse(ctx context.Context) (string, error) {
	commits, err := position.FetchCommits(ctx, s.admin(), s.Settings.Kafka.Group)
	if err != nil {
		return "", err
	}
	for _, commit := range commits.Sorted() {
		if position.IsCommitMark(commit.Metadata) {
			return "it has offsets that this database has no record of", nil
		}
	}
	members, err := s.countMembers(ctx)
	if members > 0 {
		return "it has members that are running", err
	}
	return "", err
}

func (s Setup) countMembers(ctx context.Context) (int, error) {
	name := s.Settings.Kafka.Group
	groups, err := s.admin().DescribeGroups(ctx, name)
	if err = errors.Join(err, groups.Error()); err != nil && !errors.Is(err, kerr.GroupIDNotFound) {
		return 0, fmt.Errorf("describe group %s: %w", name, err)
	}
	return len(groups[name].Members), nil
}

var errSeenEnough = errors.New("the scan has seen enough")

func (s Setup) topicUse(ctx context.Context, r *Report, topic string) (e evidence, err error) {
	t := s.Settings.Topics
	if topic == t.Latest { // which the ACLs do not let us read
		ends, err := s.admin().ListEndOffsets(ctx, topic)
		for _, end := range ends[topic] {
			if end.Offset > 0 {
				e.foreign = "it has been written to"
			}
		}
		return e, errors.Join(err, ends.Error())
	}
	var key []byte
	if topic == t.Internal && r.database.Ledger != uuid.Nil {
		if key, err = s.Store.InternalKey(ctx); err != nil {
			return e, err
		}
	}
	err = topics.Scan(ctx, s.Kafka, topic, time.Time{}, func(record *kgo.Record) (err error) {
		switch topic {
		case t.Events:
			if outline, isEvent := topics.Outline(record); isEvent {
				if e.foreign = "it holds events that this database does not"; r.database.Ledger != uuid.Nil {
					e.ours, err = s.Store.HasEventID(ctx, outline.ID)
				}
			}
		case t.DeadLetters:
			if _, refusal := topics.ParseDeadLetter(record); refusal != nil {
				e.foreign = "it holds dead letters"
			}
		case t.Internal:
			if signed, ours := (topics.Internal{Key: key}).Signed(record); signed {
				e = evidence{ours, "it holds requests that this database did not make"}
			}
		case t.Checkpoints:
			// A ledger that was begun anew follows another's checkpoints, so all are read.
			if c, _ := (ledger.Keys{}).OpenCheckpoint(string(record.Value)); c != nil {
				e = evidence{e.ours || c.Ledger == r.database.Ledger, fmt.Sprintf("it holds checkpoints of ledger %s", c.Ledger)}
			}
			return nil
		}
		if err == nil && e.foreign != "" {
			return errSeenEnough
		}
		return err
	})
	if errors.Is(err, errSeenEnough) {
		err = nil
	}
	return e, err
}
