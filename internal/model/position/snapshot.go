package position

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/auditsink/auditsink/internal/model/outage"
)

// Store is Postgres, as far as a snapshot needs it.
type Store interface {
	// Positions returns every position, in order of era, and the incarnation.
	Positions(ctx context.Context) ([]Position, Incarnation, error)
}

// Incarnation changes whenever Postgres may have lost commits: on a restart, a
// failover or a restore. A snapshot holds for one incarnation only.
type Incarnation string

// Snapshot is where every input partition stands.
type Snapshot struct {
	Partitions []Partition
	// Retired are the logs that are read no longer.
	Retired     []Position
	Incarnation Incarnation
}

// Take makes a snapshot of the topics, and changes nothing. Others may be ingesting, so the
// order matters: start ≤ next, committed ≤ next and next ≤ end hold only if
// each left side is read before its right side.
func Take(ctx context.Context, admin *kadm.Client, store Store, group string, topics []string) (*Snapshot, error) {
	details, err := admin.ListTopics(ctx, topics...)
	if err != nil {
		return nil, fmt.Errorf("describe the input topics: %w", err)
	}
	for _, topic := range details.Sorted() {
		if topic.Err != nil {
			return nil, fmt.Errorf("describe topic %s: %w", topic.Topic, topic.Err)
		}
		if topic.ID == (kadm.TopicID{}) {
			return nil, outage.Fatalf("topic %s has no topic id, by which a re-created topic shows: use Kafka 3.1 or later", topic.Topic)
		}
	}
	starts, err := admin.ListStartOffsets(ctx, topics...)
	if err = errors.Join(err, starts.Error()); err != nil {
		return nil, fmt.Errorf("list the input topics' start offsets: %w", err)
	}
	commits, err := FetchCommits(ctx, admin, group)
	if err != nil {
		return nil, err
	}
	positions, incarnation, err := store.Positions(ctx)
	if err != nil {
		return nil, err
	}
	ends, err := admin.ListEndOffsets(ctx, topics...)
	if err = errors.Join(err, ends.Error()); err != nil {
		return nil, fmt.Errorf("list the input topics' end offsets: %w", err)
	}

	// The offsets of a topic that was re-created meanwhile would look like a truncation.
	again, err := admin.ListTopics(ctx, topics...)
	if err != nil {
		return nil, fmt.Errorf("describe the input topics: %w", err)
	}
	for name, topic := range details {
		if again[name].ID != topic.ID {
			return nil, fmt.Errorf("topic %s changed while its offsets were listed", name)
		}
	}

	snapshot := &Snapshot{Incarnation: incarnation}
	for _, topic := range details.Sorted() {
		for _, number := range topic.Partitions.Sorted() {
			log := Log{Topic: topic.Topic, TopicID: uuid.UUID(topic.ID), Partition: number.Partition}
			start, hasStart := starts.Lookup(log.Topic, log.Partition)
			end, hasEnd := ends.Lookup(log.Topic, log.Partition)
			if !hasStart || !hasEnd {
				return nil, fmt.Errorf("%s changed while its offsets were listed", log)
			}
			commit, _ := commits.Lookup(log.Topic, log.Partition)
			snapshot.Partitions = append(snapshot.Partitions, compare(log, start.Offset, end.Offset, commit.Offset, positions))
		}
	}
	for _, saved := range positions {
		if !slices.ContainsFunc(snapshot.Partitions, func(p Partition) bool { return p.Log == saved.Log }) {
			snapshot.Retired = append(snapshot.Retired, saved)
		}
	}
	return snapshot, snapshot.findTruncations(ctx, admin)
}

func compare(log Log, start, end int64, commit kadm.Offset, positions []Position) Partition {
	p := Partition{
		Position: Position{Log: log, LeaderEpoch: -1},
		Start:    start, End: end, intactTo: end, Committed: -1, Unsaved: true,
	}
	known := false
	for _, saved := range positions {
		known = known || saved.Topic == log.Topic
		if saved.TopicID == log.TopicID && saved.Partition == log.Partition {
			p.Position, p.Unsaved = saved, false
		}
	}
	if commit.Metadata == p.CommitMark() {
		p.Committed = commit.At
	}
	// A topic that is read for the first time starts at its earliest record. A
	// partition that is added to a known topic must be read from offset 0, and
	// anything that it has lost by then is a gap.
	if !known && p.Committed < 0 {
		p.Next, p.Published = start, start
	}
	return p
}

// findTruncations asks where each position's leader epoch ends, which shows a
// log that was cut and has since grown past the position again.
func (s *Snapshot) findTruncations(ctx context.Context, admin *kadm.Client) error {
	var request kadm.OffsetForLeaderEpochRequest
	for _, p := range s.Partitions {
		if p.LeaderEpoch >= 0 {
			request.Add(p.Topic, p.Partition, p.LeaderEpoch)
		}
	}
	if len(request) == 0 {
		return nil
	}
	epochs, err := admin.OffsetForLeaderEpoch(ctx, request)
	if err != nil {
		return fmt.Errorf("check the input topics' leader epochs: %w", err)
	}
	for i, p := range s.Partitions {
		epoch, asked := epochs[p.Topic][p.Partition]
		if epoch.Err != nil {
			return fmt.Errorf("check the leader epoch of %s: %w", p.Log, epoch.Err)
		}
		if asked && epoch.EndOffset >= 0 && epoch.EndOffset < p.Next {
			s.Partitions[i].intactTo = min(p.End, epoch.EndOffset)
		}
	}
	return nil
}

// Gaps returns the gaps of all partitions.
func (s *Snapshot) Gaps() (gaps []Gap) {
	for _, p := range s.Partitions {
		if gap, found := p.Gap(); found {
			gaps = append(gaps, gap)
		}
	}
	return gaps
}

// Behind returns the partitions for which Postgres has lost published dispositions.
func (s *Snapshot) Behind() (behind []Partition) {
	for _, p := range s.Partitions {
		if p.Next < p.RefillTo() {
			behind = append(behind, p)
		}
	}
	return behind
}

// Resumed reports whether ingestion has stored a batch in this incarnation.
func (s *Snapshot) Resumed() bool {
	return slices.ContainsFunc(s.Partitions, func(p Partition) bool { return p.AdvancedIn == s.Incarnation })
}

// Unsaved returns the positions that Postgres has no row for.
func (s *Snapshot) Unsaved() (unsaved []Position) {
	for _, p := range s.Partitions {
		if p.Unsaved {
			unsaved = append(unsaved, p.Position)
		}
	}
	return unsaved
}

// FetchCommits returns a group's offsets, and none if there is no such group.
func FetchCommits(ctx context.Context, admin *kadm.Client, group string) (kadm.OffsetResponses, error) {
	commits, err := admin.FetchOffsets(ctx, group)
	if err = errors.Join(err, commits.Error()); err != nil && !errors.Is(err, kerr.GroupIDNotFound) {
		return nil, fmt.Errorf("fetch the offsets of group %s: %w", group, err)
	}
	return commits, nil
}
