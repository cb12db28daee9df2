package redact

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/topics"
)

const (
	compactionLag = "max.compaction.lag.ms"
	retentionTime = "retention.ms"
	// kafkaTimeout bounds a question to the brokers, but not the reading of a topic.
	kafkaTimeout = 5 * time.Second
)

// topicConfigs returns the settings of all the topics, or why the brokers could not be asked.
func (s *survey) topicConfigs(ctx context.Context) (kadm.ResourceConfigs, error) {
	return once(s, "topic configs", func() (kadm.ResourceConfigs, error) {
		if s.kafka == nil {
			return nil, s.kafkaErr
		}
		ctx, cancel := context.WithTimeout(ctx, kafkaTimeout)
		defer cancel()
		t := s.settings.Topics
		configs, err := kadm.NewClient(s.kafka).DescribeTopicConfigs(ctx, append(t.Inputs(), t.Events, t.Latest, t.DeadLetters)...)
		if err != nil {
			err = fmt.Errorf("reach Kafka: %w", err)
		}
		return configs, err
	})
}

func (s *survey) limit(ctx context.Context, topic, setting string) (limit time.Duration, description string) {
	all, _ := s.topicConfigs(ctx)
	resource, _ := all.On(topic, nil)
	return describeLimit(resource.Configs, setting)
}

// describeLimit reads and describes one setting, in milliseconds, among a topic's configs. The limit
// is negative if there is none. No configs at all means that Kafka could not be asked.
func describeLimit(configs []kadm.Config, setting string) (limit time.Duration, description string) {
	if len(configs) == 0 {
		return -1, "see its " + setting
	}
	for _, c := range configs {
		ms, err := strconv.ParseInt(c.MaybeValue(), 10, 64)
		if c.Key == setting && err == nil && ms >= 0 && ms <= math.MaxInt64/int64(time.Millisecond) {
			limit = time.Duration(ms) * time.Millisecond
			return limit, setting + " is " + limit.String()
		}
	}
	return -1, "which has no limit: set its " + setting
}

func (s *survey) uncompactedEvents(ctx context.Context) []string {
	return s.uncompacted(ctx, s.settings.Topics.Events)
}

func (s *survey) uncompactedLatest(ctx context.Context) []string {
	return s.uncompacted(ctx, s.settings.Topics.Latest)
}

func (s *survey) uncompacted(ctx context.Context, topic string) []string {
	_, limit := s.limit(ctx, topic, compactionLag)
	return []string{fmt.Sprintf("topic %s: the older record of each key, until it is compacted (%s)", topic, limit)}
}

func (s *survey) copiesOn(ctx context.Context, topic string) (map[uuid.UUID][]*topics.Copy, error) {
	return once(s, "copies on "+topic, func() (map[uuid.UUID][]*topics.Copy, error) {
		if _, err := s.topicConfigs(ctx); err != nil {
			return nil, err
		}
		return s.copies.Find(ctx, topic)
	})
}

func (s *survey) lookAtEventsTopic(ctx context.Context, r *RequestStatus) ([]Finding, error) {
	return s.lookAtCompacted(ctx, r, s.settings.Topics.Events)
}

func (s *survey) lookAtLatestTopic(ctx context.Context, r *RequestStatus) ([]Finding, error) {
	if len(r.amends) > 0 {
		// Only the events topic says which amendment a value was written for.
		if _, err := s.copiesOn(ctx, s.settings.Topics.Events); err != nil {
			return nil, err
		}
	}
	return s.lookAtCompacted(ctx, r, s.settings.Topics.Latest)
}

// lookAtCompacted looks for the records of a request's events that were written before it.
func (s *survey) lookAtCompacted(ctx context.Context, r *RequestStatus, topic string) (found []Finding, err error) {
	if len(r.amends) == 0 {
		return nil, nil
	}
	copies, err := s.copiesOn(ctx, topic)
	if err != nil {
		return nil, err
	}
	rows, err := s.rowsByID(ctx, selectEvents)
	if err != nil {
		return nil, err
	}
	var replaced, current, stranded, dropped int
	var lastReplaced time.Time
	for _, a := range r.amends {
		for _, c := range copies[a.Event] {
			switch {
			case slices.ContainsFunc(s.since(a), func(b *ledger.Amend) bool { return b.By == c.AmendedBy }):
			case !c.ReplacedAt.IsZero():
				replaced, lastReplaced = replaced+1, later(lastReplaced, c.ReplacedAt)
			case c.Stranded:
				stranded++
			case topic == s.settings.Topics.Latest && rows[a.Event] == nil:
				dropped++
			default:
				current++
			}
		}
	}
	if replaced > 0 {
		lag, limit := s.limit(ctx, topic, compactionLag)
		f := findingf(Waiting, "topic %s has %d older records, until it is compacted (%s)", topic, replaced, limit)
		if lag >= 0 {
			f = f.until(lastReplaced.Add(lag).Add(topics.QuietTime(lag) + jobInterval))
		}
		if !f.Until.IsZero() && time.Since(f.Until) > time.Minute {
			f.Detail += ". That is overdue: is `auditsink run` up, and the brokers' log cleaner?"
		}
		found = append(found, f)
	}
	if current > 0 {
		found = append(found, findingf(Waiting, "topic %s has %d records whose keys a running instance has yet to write again", topic, current))
	}
	if stranded > 0 {
		found = append(found, findingf(OutOfReach, "topic %s has %d records from before partitions were added, which compaction will not remove", topic, stranded))
	}
	if dropped > 0 {
		found = append(found, findingf(Waiting, "topic %s has %d records of dropped events, until their targets have a newer event or none", topic, dropped))
	}
	return found, nil
}

// expiring returns the place for topics that only their own retention empties.
func expiring(name, holds string, names func(config.Topics) []string) place {
	describe := func(s *survey, ctx context.Context, topic string) (time.Duration, string) {
		keep, limit := s.limit(ctx, topic, retentionTime)
		kind := "topic"
		if slices.Contains(s.settings.Topics.Commands, topic) {
			kind = "input topic"
		}
		return keep, fmt.Sprintf("%s %s: %s, until its retention passes (%s)", kind, topic, holds, limit)
	}
	remains := func(s *survey, ctx context.Context) (left []string) {
		for _, topic := range names(s.settings.Topics) {
			_, text := describe(s, ctx, topic)
			left = append(left, text)
		}
		return left
	}
	look := func(s *survey, ctx context.Context, r *RequestStatus) (found []Finding, _ error) {
		for _, topic := range names(s.settings.Topics) {
			if oldest, err := s.oldestRecord(ctx, topic); err == nil && oldest.After(r.appliedAt.Add(topics.ClockSlack)) {
				continue
			}
			keep, text := describe(s, ctx, topic)
			f := Finding{State: OutOfReach, Detail: text}
			if keep >= 0 {
				f = f.until(r.appliedAt.Add(keep))
			}
			found = append(found, f)
		}
		return found, nil
	}
	return place{name: name, holds: holds, fate: "cannot reach them: they last for `retention.ms`", remains: remains, look: look}
}

// oldestRecord returns the time of a topic's oldest record, which for an empty topic is far ahead.
func (s *survey) oldestRecord(ctx context.Context, topic string) (time.Time, error) {
	return once(s, "oldest on "+topic, func() (time.Time, error) {
		if _, err := s.topicConfigs(ctx); err != nil {
			return time.Time{}, err
		}
		ctx, cancel := context.WithTimeout(ctx, kafkaTimeout)
		defer cancel()
		admin := kadm.NewClient(s.kafka)
		starts, startErr := admin.ListStartOffsets(ctx, topic)
		firsts, firstErr := admin.ListOffsetsAfterMilli(ctx, 0, topic)
		ends, endErr := admin.ListEndOffsets(ctx, topic)
		oldest := time.Now().AddDate(1, 0, 0).UnixMilli()
		for partition, start := range starts[topic] {
			if start.Offset < ends[topic][partition].Offset {
				oldest = min(oldest, firsts[topic][partition].Timestamp)
			}
		}
		return time.UnixMilli(oldest), errors.Join(startErr, starts.Error(), firstErr, firsts.Error(), endErr, ends.Error())
	})
}
