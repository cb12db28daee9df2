package alerts

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/rules/alerting"
	"github.com/auditsink/auditsink/sink/follow"
	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	// replayEvents is about how many events one transaction of a replay goes through.
	replayEvents = 50_000
	// replayBytes is how much state a replay holds, unless it is told otherwise.
	replayBytes = 128 << 20
	// maxShares is the number of values of the byte by which keys are shared out.
	maxShares = 256
)

// Replay finds what rules would have fired if they had been put in force at From. It writes nothing.
type Replay struct {
	Rules    *alerting.Set
	Lateness time.Duration
	// WithLate has the rules see the late events too, such as history that was imported after newer events.
	WithLate bool
	// From and To bound the event times. A zero To is no bound.
	From, To time.Time
	// Lead, if it is not zero, is how far ahead of its storing an event's time can be. Batches that were
	// stored longer than that before From are then not read.
	Lead time.Duration
	// Limit is the most alerts to return, or 0 for all.
	Limit int
	// MaxBytes bounds the rules' state. If that outgrows it, the log is read in several passes, each for a
	// share of the keys. 0 stands for a default.
	MaxBytes int
}

// Replayed is the result of a Replay.
type Replayed struct {
	// Alerts are the earliest ones, by the time of their last event.
	Alerts []*alert.Alert `json:"alerts"`
	// Total counts all alerts, and ByRule those of each rule.
	Total  int            `json:"total"`
	ByRule map[string]int `json:"byRule"`
	// Late counts the matching events that came too late for live rules, with or without WithLate.
	Late int `json:"lateEvents"`

	overdue time.Duration
}

var errTooLarge = errors.New("the rules have too many keys at once to be tried in memory: try fewer rules, or a shorter period")

// Run reads the batches that have been stored so far.
func (r Replay) Run(ctx context.Context, store *postgres.Store) (*Replayed, error) {
	var (
		last follow.Batch
		now  time.Time
	)
	if err := store.View(ctx, "find the end of the log", func(tx pgx.Tx) (err error) {
		if last, err = follow.Last(ctx, tx); err != nil {
			return err
		}
		return tx.QueryRow(ctx, `SELECT now()`).Scan(&now)
	}); err != nil {
		return nil, err
	}
	if !r.To.IsZero() && r.To.Before(now) {
		now = r.To
	}
	result, err := r.inShares(ctx, store, last.Place, now)
	if err != nil || !r.WithLate || result.Late == 0 {
		return result, err
	}
	// States last as long as the lateness, so it is made no longer than these events need.
	late := result.Late
	r.Lateness += min(result.overdue, math.MaxInt64-r.Lateness)
	if result, err = r.inShares(ctx, store, last.Place, now); err == nil {
		result.Late = late
	}
	return result, err
}

// inShares makes as many passes as it takes for the state of each to fit in memory.
func (r Replay) inShares(ctx context.Context, store *postgres.Store, end int64, now time.Time) (*Replayed, error) {
	secret := []byte(rand.Text())
	for shares := 1; ; shares *= 4 {
		result := &Replayed{Alerts: []*alert.Alert{}, ByRule: map[string]int{}}
		for _, rule := range r.Rules.Rules {
			result.ByRule[rule.Name] = 0
		}
		var err error
		for share := 0; share < shares && err == nil; share++ {
			engine := &alerting.Engine{
				Rules: r.Rules, Lateness: r.Lateness, Secret: secret, Progress: new(alerting.Progress),
				Only: func(key byte) bool { return int(key)%shares == share },
			}
			err = r.pass(ctx, store, engine, end, now, result)
			result.Late, result.overdue = engine.Late, engine.Overdue
		}
		if !errors.Is(err, errTooLarge) || shares == maxShares {
			result.trim(r.Limit)
			return result, err
		}
	}
}

// pass goes through the log once, up to a place, and then judges the silences up to now.
func (r Replay) pass(ctx context.Context, store *postgres.Store, engine *alerting.Engine, end int64, now time.Time, result *Replayed) error {
	memory := new(alerting.Memory)
	engine.Store = memory
	engine.Start(r.From)
	step := func(batches []alerting.Batch) error {
		for i := range batches {
			batches[i].Events = slices.DeleteFunc(batches[i].Events, func(e *event.Event) bool {
				return e.EventTime.Before(r.From) || !r.To.IsZero() && !e.EventTime.Before(r.To)
			})
		}
		floor := engine.Progress.Floor
		alerts, err := engine.Step(ctx, batches)
		if result.add(alerts, r.Limit); engine.Progress.Floor.After(floor) {
			memory.Expire(engine.Progress.Floor)
		}
		return err
	}
	// Once the floor has passed To, every further event of the period is late.
	for place := int64(0); place < end && (r.WithLate || r.To.IsZero() || engine.Progress.Floor.Before(r.To)); {
		if err := store.View(ctx, "try alert rules", func(tx pgx.Tx) error {
			batches, _, err := follow.After(ctx, tx, place, replayEvents)
			if place = end; err != nil || len(batches) == 0 {
				return err
			}
			place = batches[len(batches)-1].Place
			if batches = slices.DeleteFunc(batches, func(b follow.Batch) bool {
				return b.Place > end || r.Lead > 0 && b.StoredAt.Add(r.Lead+time.Hour).Before(r.From) // the hour is for clocks that differ
			}); len(batches) == 0 {
				return nil
			}
			return readBatches(ctx, tx, r.Rules, batches, step)
		}); err != nil {
			return err
		}
		if memory.Bytes() > cmp.Or(r.MaxBytes, replayBytes) {
			return errTooLarge
		}
	}
	for more := true; more; {
		alerts, again, err := engine.Tick(ctx, now)
		if err != nil {
			return err
		}
		result.add(alerts, r.Limit)
		more = again
	}
	return nil
}

func (r *Replayed) add(alerts []*alert.Alert, limit int) {
	for _, a := range alerts {
		r.ByRule[a.Rule]++
	}
	if r.Total, r.Alerts = r.Total+len(alerts), append(r.Alerts, alerts...); limit > 0 && len(r.Alerts)/2 > limit {
		r.trim(limit)
	}
}

func (r *Replayed) trim(limit int) {
	slices.SortFunc(r.Alerts, func(a, b *alert.Alert) int {
		return cmp.Or(a.Last.Compare(b.Last), cmp.Compare(a.Rule, b.Rule), slices.Compare(a.ID[:], b.ID[:]))
	})
	if limit > 0 && len(r.Alerts) > limit {
		r.Alerts = slices.Delete(r.Alerts, limit, len(r.Alerts))
	}
}
