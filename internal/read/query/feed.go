package query

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/sink/follow"
	"github.com/auditsink/auditsink/sink/postgres"
)

// FeedTarget is the target id of the record of a poll, whose action is Searched. The feed leaves those
// records out, or pollers would keep each other busy for good.
const FeedTarget = "feed"

const pollAction = event.OwnPrefix + Searched

// Poll is one answer of the feed.
type Poll struct {
	Events     []Event `json:"events"`
	NextCursor string  `json:"nextCursor"`
	// CaughtUp says that no stored event beyond NextCursor matched. Having no events does not say so.
	CaughtUp bool     `json:"caughtUp"`
	Warnings []string `json:"warnings,omitempty"`
	// Dropped is set only by a poll from the beginning.
	Dropped *Dropped `json:"dropped,omitempty"`
}

// A poll looks at the next batches in steps. The first has just enough events for the page if all of
// them match, and each further one is stepGrowth times as large, up to stepEvents. No step begins after
// pollTime, so a rare filter makes for more polls, and not for slower ones.
const (
	stepGrowth = 8
	stepEvents = 20_000
	pollTime   = 500 * time.Millisecond
)

// Feed reads up to limit events in the order in which they were stored, after a cursor or, if that is
// empty, from the beginning. The search's own order does not count.
func (r Reader) Feed(ctx context.Context, s *Search, cursor string, limit int) (*Poll, error) {
	return r.feed(ctx, s, cursor, limit, pollTime)
}

func (r Reader) feed(ctx context.Context, s *Search, cursor string, limit int, patience time.Duration) (*Poll, error) {
	at, err := s.resume(cursor)
	if err == nil {
		err = r.Resolve(ctx, s, "")
	}
	if err != nil {
		return nil, err
	}
	p := &poller{search: s, at: at, limit: limit}
	poll := &Poll{Events: []Event{}, Warnings: s.Warnings()}
	err = r.view(ctx, "read the feed", func(tx pgx.Tx) (err error) {
		if cursor == "" {
			if poll.Dropped, err = s.dropped(ctx, tx); err != nil {
				return err
			}
		}
		if err := p.read(ctx, tx, time.Now().Add(patience)); err != nil || len(p.events) == 0 {
			return err
		}
		t, err := readTemplates(ctx, tx)
		if err != nil {
			return err
		}
		for _, e := range p.events {
			poll.Events = append(poll.Events, r.present(e, t))
		}
		return nil
	})
	poll.NextCursor, poll.CaughtUp = s.feedCursor(p.at), p.caughtUp
	return poll, err
}

// FeedEnd returns no events, and the cursor after all that are stored by now.
func (r Reader) FeedEnd(ctx context.Context, s *Search) (*Poll, error) {
	s.PinNow()
	if err := r.Resolve(ctx, s, ""); err != nil {
		return nil, err
	}
	poll := &Poll{Events: []Event{}, CaughtUp: true, Warnings: s.Warnings()}
	return poll, r.view(ctx, "find the end of the feed", func(tx pgx.Tx) error {
		last, err := follow.Last(ctx, tx)
		poll.NextCursor = s.feedCursor(endOf(last))
		return err
	})
}

// HasStart reports whether a search that is resolved has a time from which it matches.
func (s *Search) HasStart() bool { return !s.selection.Range().From.IsZero() }

// Newest returns up to n of the feed's events with the latest event times, oldest first. There may be
// fewer if a thousand records of polls lie between them.
func (r Reader) Newest(ctx context.Context, s *Search, n int) (events []Event, err error) {
	newestFirst := *s
	newestFirst.Order = "desc"
	for _, limit := range []int{n, 1000} {
		page, err := r.Page(ctx, &newestFirst, "", limit)
		if err != nil {
			return nil, err
		}
		events = slices.DeleteFunc(page.Events, func(e Event) bool { return e.Action == pollAction && e.Target.ID == FeedTarget })
		if len(events) >= n || page.NextCursor == nil {
			break
		}
	}
	events = events[:min(n, len(events))]
	slices.Reverse(events)
	return events, nil
}

// poller fills one poll.
type poller struct {
	search   *Search
	at       feedPosition
	limit    int
	events   []*event.Event
	size     int
	caughtUp bool
}

func (p *poller) full() bool { return len(p.events) >= p.limit || p.size > pageBytes }

func (p *poller) read(ctx context.Context, tx pgx.Tx, deadline time.Time) error {
	// Without statistics the planner may prefer to scan a whole partition.
	if _, err := tx.Exec(ctx, `SET LOCAL enable_seqscan = off`); err != nil {
		return err
	}
	if err := p.at.check(ctx, tx); err != nil {
		return err
	}
	for events := p.limit + 1; ; events = min(events*stepGrowth, stepEvents) {
		done := p.at.Place
		if p.at.Inside {
			done--
		}
		batches, more, err := follow.After(ctx, tx, done, events)
		if err == nil && len(batches) > 0 {
			err = p.readBatches(ctx, tx, batches)
		}
		if p.caughtUp = !more && !p.at.Inside; err != nil || p.caughtUp || p.full() || !time.Now().Before(deadline) {
			return err
		}
	}
}

// readBatches adds the batches' events that match, and moves the position past the batches, or to the
// last event that the page has room for.
func (p *poller) readBatches(ctx context.Context, tx pgx.Tx, batches []follow.Batch) error {
	where := p.search.where()
	where.And(`action <> ` + where.Arg(pollAction) + ` OR target_id IS DISTINCT FROM ` + where.Arg(FeedTarget))
	if p.at.Inside {
		where.And(`batch_id <> ` + where.Arg(batches[0].ID) + ` OR (` + follow.WithinBatch + `) > (` +
			where.Arg(p.at.Partition) + `, ` + where.Arg(p.at.Offset) + `, ` + where.Arg(p.at.EventID) + `)`)
	}
	ids := where.Arg(follow.IDs(batches)) + `::bigint[]`
	stored := `batch_id = ANY (` + ids + `)`
	// The times prune partitions here. As whole days they do not look selective enough for their index.
	const day = 24 * time.Hour
	during := p.search.selection.Range()
	if from := during.From.Bound(); from != nil {
		stored += ` AND event_time >= ` + where.Arg(from.Truncate(day))
	}
	if to := during.To.Bound(); to != nil {
		stored += ` AND event_time < ` + where.Arg(to.Truncate(day).Add(day))
	}
	// OFFSET 0 keeps the filter from choosing an index of its own, whose cost would grow with the log.
	rows, _ := tx.Query(ctx, `SELECT `+postgres.EventColumns+` FROM (SELECT * FROM audit.events WHERE `+stored+` OFFSET 0) events
		WHERE `+where.SQL()+` ORDER BY array_position(`+ids+`, batch_id), `+follow.WithinBatch+
		` LIMIT `+strconv.Itoa(p.limit-len(p.events)+1), where.Args...)
	defer rows.Close()
	p.at = endOf(batches[len(batches)-1])
	for rows.Next() {
		if p.full() {
			last := p.events[len(p.events)-1]
			p.at = endOf(batches[slices.IndexFunc(batches, func(b follow.Batch) bool { return b.ID == last.BatchID })])
			p.at.Inside, p.at.Partition, p.at.Offset, p.at.EventID = true, last.KafkaPartition, last.KafkaOffset, last.ID
			break
		}
		p.size += postgres.RowBytes(rows)
		e, err := scanEvent(rows)
		if err != nil {
			return err
		}
		p.events = append(p.events, e)
	}
	rows.Close()
	return rows.Err()
}
