// Package reconcile shows that every input record in a range has exactly one
// disposition, and that Postgres and the output topics agree on it.
//
// It keeps eight bytes for each offset of a window, in which it flags what the
// input, Postgres and the output topics hold for that offset (offsets.go). A
// range that is larger than a window takes several passes (pass.go).
package reconcile

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/progress"
	"github.com/auditsink/auditsink/internal/rules/origin"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Selection narrows the range. Its zero value is all that Kafka still holds.
type Selection struct {
	Topic     string    `help:"Only this input topic."`
	Partition *int32    `placeholder:"N" help:"Only this partition, of --topic or else of the first of --command-topics."`
	From      *int64    `name:"from-offset" placeholder:"N" help:"The first offset. Needs --partition."`
	To        *int64    `name:"to-offset" placeholder:"N" help:"The last offset. Needs --partition."`
	Since     time.Time `placeholder:"TIME" help:"Start at the first record with this Kafka timestamp or a later one: RFC 3339, a date in UTC, or a time ago such as 30d."`
	Until     time.Time `placeholder:"TIME" help:"Stop before the first record with this Kafka timestamp or a later one."`
}

// Job is one reconciliation. It changes nothing.
type Job struct {
	Settings *config.Settings
	Store    *postgres.Store
	Kafka    *kgo.Client
	Decoder  *avro.Decoder
	Meter    *progress.Meter
	// Producers establishes each command's service, which is part of a derived event
	// id.
	Producers *origin.Producers
	// Window is the most offsets in a pass, and Limit the most findings listed.
	Window int64
	Limit  int

	snapshot *position.Snapshot
	report   *Report
	// drops are the ledger's statements of dropped months.
	drops []ledger.Drop
}

// stepTimeout ends a request whose server has gone silent.
const stepTimeout = 30 * time.Second

// Run reconciles the records that were published when it began. Later ones
// are only counted, which is why ingestion can go on beside it.
func (j *Job) Run(ctx context.Context, selection Selection) (*Report, error) {
	j.report = &Report{Ranges: []postgres.Range{}, Gaps: []string{}, Findings: []Finding{}, Derived: []string{}}
	if err := j.plan(ctx, selection); err != nil {
		return nil, err
	}
	var err error
	if j.drops, err = j.Store.Drops(ctx); err != nil {
		return nil, err
	}
	if err := j.checkEras(ctx); err != nil {
		return nil, err
	}
	var total int64
	for _, r := range j.report.Ranges {
		total += r.To - r.From
	}
	states := make([]offsetState, min(total, j.Window))
	windows := split(j.report.Ranges, j.Window)
	for n, ranges := range windows {
		clear(states)
		p := newPass(j, ranges, states)
		if len(windows) > 1 {
			p.label = fmt.Sprintf("Pass %d of %d. ", n+1, len(windows))
		}
		// Postgres is read after the topics. It commits before Kafka does, so it then
		// holds every disposition that the topics showed.
		for _, read := range []func(context.Context) error{p.readDeadLetters, p.readInput, p.readEvents, p.readPostgres, p.resolveUnmatched, p.checkRepeats, p.markExpired} {
			if err := read(ctx); err != nil {
				return nil, err
			}
		}
		p.addToReport()
	}
	// An event that is missing or altered would show again in all that is derived from it.
	if selection == (Selection{}) && j.report.Problems == 0 {
		if err := j.checkDerived(ctx); err != nil {
			return nil, err
		}
	}
	if err := j.checkLake(ctx, selection); err != nil {
		return nil, err
	}
	return j.report, nil
}

func (j *Job) plan(ctx context.Context, s Selection) (err error) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	admin, inputs := kadm.NewClient(j.Kafka), j.Settings.Topics.Inputs()
	if s.Topic == "" && s.Partition != nil {
		s.Topic = inputs[0]
	}
	if s.Topic != "" && !slices.Contains(inputs, s.Topic) {
		return fmt.Errorf("%q is no input topic: --topic takes one of %q", s.Topic, inputs)
	}
	if j.snapshot, err = position.Take(ctx, admin, j.Store, j.Settings.Kafka.Group, inputs); err != nil {
		return err
	}
	var bounds [2]kadm.ListedOffsets
	for i, t := range []time.Time{s.Since, s.Until} {
		if t.IsZero() {
			continue
		}
		bounds[i], err = admin.ListOffsetsAfterMilli(ctx, max(0, t.UnixMilli()), inputs...)
		if err = errors.Join(err, bounds[i].Error()); err != nil {
			return fmt.Errorf("find the offsets of %s: %w", t.Format(time.RFC3339), err)
		}
	}
	return j.selectRanges(s, bounds[0], bounds[1])
}

// selectRanges puts into the report the selected offsets that are already
// published, and counts the other selected ones as pending. sinceOffsets and
// untilOffsets are the offsets of the selection's two times, or nil.
func (j *Job) selectRanges(s Selection, sinceOffsets, untilOffsets kadm.ListedOffsets) error {
	matched := false
	for _, p := range j.snapshot.Partitions {
		if s.Topic != "" && p.Topic != s.Topic || s.Partition != nil && p.Partition != *s.Partition {
			continue
		}
		matched = true
		if gap, found := p.Gap(); found {
			j.report.Gaps = append(j.report.Gaps, gap.String())
		}
		from, to := p.Start, p.End
		if since, ok := sinceOffsets.Lookup(p.Topic, p.Partition); ok {
			from = max(from, since.Offset)
		}
		if until, ok := untilOffsets.Lookup(p.Topic, p.Partition); ok {
			to = min(to, until.Offset)
		}
		if s.From != nil {
			from = max(from, *s.From)
		}
		if s.To != nil && *s.To < to {
			to = *s.To + 1
		}
		if s.From != nil && *s.From < p.Start || s.From != nil && *s.From >= p.End || s.To != nil && (*s.To < p.Start || *s.To >= p.End) {
			return fmt.Errorf("%s holds only the offsets from %d up to, and without, %d: choose among those", p.Log, p.Start, p.End)
		}
		published := min(to, max(from, p.Resume()))
		j.report.Pending += to - published
		if from < published {
			j.report.Ranges = append(j.report.Ranges, postgres.Range{Log: p.Log, From: from, To: published})
		}
	}
	if !matched {
		return fmt.Errorf("topic %s has no such partition", s.Topic)
	}
	// With no upper bound, some records are always still being ingested, and that is
	// normal. With one, the operator asked about every record up to it.
	closed := s.To != nil || !s.Until.IsZero()
	j.report.Incomplete = j.report.Pending > 0 && (closed || len(j.report.Ranges) == 0)
	return nil
}

// split cuts the ranges into windows of at most size offsets.
func split(ranges []postgres.Range, size int64) (windows [][]postgres.Range) {
	var room int64
	for _, r := range ranges {
		for r.From < r.To {
			if room == 0 {
				windows, room = append(windows, nil), size
			}
			piece := r
			piece.To = r.From + min(r.To-r.From, room)
			windows[len(windows)-1] = append(windows[len(windows)-1], piece)
			room -= piece.To - piece.From
			r.From = piece.To
		}
	}
	return windows
}
