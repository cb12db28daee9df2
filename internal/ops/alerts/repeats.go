package alerts

import (
	"context"
	"crypto/sha256"
	"math"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/rules/alerting"
	"github.com/auditsink/auditsink/sink/postgres"
)

// recovered holds what it takes to recognise the bursts of the recovered alerts. A match and a silence
// need none of it, since no order of events changes their ids.
type recovered struct {
	recovery
	// ends are the times of those alerts' last events, in order.
	ends map[burstKey][]time.Time
}

// burstKey stands for a rule and the values of its key.
type burstKey [sha256.Size]byte

func keyOf(rule *alerting.Rule, e *event.Event) (_ burstKey, complete bool) {
	values, complete := rule.KeyOf(e)
	return sha256.Sum256([]byte(rule.Name + "\x00" + values)), complete
}

func hasBursts(rule *alerting.Rule) bool {
	return rule != nil && rule.Kind != alerting.Match && rule.Kind != alerting.Silence
}

// withoutRepeats drops the alerts that are stored already, and those whose burst has a recovered alert.
func (j *job) withoutRepeats(ctx context.Context, tx pgx.Tx, s *shared, alerts []*alert.Alert) (fresh []*alert.Alert, err error) {
	if len(alerts) == 0 {
		return nil, nil
	}
	ids := make([]uuid.UUID, len(alerts))
	for i, a := range alerts {
		ids[i] = a.ID
	}
	var id uuid.UUID
	taken := map[uuid.UUID]bool{}
	rows, _ := tx.Query(ctx, `SELECT event_id FROM audit.event_ids WHERE event_id = ANY ($1)`, ids)
	if _, err := pgx.ForEachRow(rows, []any{&id}, func() error {
		taken[id] = true
		return nil
	}); err != nil {
		return nil, err
	}
	for _, a := range alerts {
		repeat := taken[a.ID]
		if rule := j.rules.Rule(a.Rule); !repeat && hasBursts(rule) && j.matters(s.recovery, a.First) {
			if repeat, err = j.hasRecoveredAlert(ctx, tx, s.recovery, rule, a); err != nil {
				return nil, err
			}
		}
		if !repeat {
			fresh, taken[a.ID] = append(fresh, a), true
		}
	}
	return fresh, nil
}

// hasRecoveredAlert reports whether a is of the same burst as the recovered alert before or after it.
func (j *job) hasRecoveredAlert(ctx context.Context, tx pgx.Tx, r recovery, rule *alerting.Rule, a *alert.Alert) (bool, error) {
	if j.recovered == nil || !j.recovered.at.Equal(r.at) {
		known, err := readRecovered(ctx, tx, j.rules, r)
		if err != nil {
			return false, err
		}
		j.recovered = known
	}
	sample, key, err := sampleOf(ctx, tx, rule, a)
	if err != nil || sample == nil {
		return false, err
	}
	ends := j.recovered.ends[key]
	next, _ := slices.BinarySearchFunc(ends, a.Last, time.Time.Compare)
	if next < len(ends) {
		if same, err := oneBurst(ctx, tx, rule, sample, a.Last, ends[next]); same || err != nil {
			return same, err
		}
	}
	if next == 0 {
		return false, nil
	}
	return oneBurst(ctx, tx, rule, sample, ends[next-1], a.Last)
}

func readRecovered(ctx context.Context, tx pgx.Tx, rules *alerting.Set, r recovery) (*recovered, error) {
	known := &recovered{r, map[burstKey][]time.Time{}}
	query := `SELECT ` + postgres.EventColumns + ` FROM audit.events WHERE target_id = $1 AND event_time > $2 AND event_time <= $3`
	err := postgres.EachRow(ctx, tx, query, []any{alert.TargetID, r.after, r.until}, scanEvent, func(e *event.Event) error {
		a, ok := alert.FromEvent(&e.AuditEventV1)
		if !ok || !hasBursts(rules.Rule(a.Rule)) {
			return nil
		}
		sample, key, err := sampleOf(ctx, tx, rules.Rule(a.Rule), a)
		if sample != nil {
			known.ends[key] = append(known.ends[key], a.Last)
		}
		return err
	})
	for _, ends := range known.ends {
		slices.SortFunc(ends, time.Time.Compare)
	}
	return known, err
}

// sampleOf returns one of an alert's events and its key, or nil if all have lost their key to an erasure.
func sampleOf(ctx context.Context, tx pgx.Tx, rule *alerting.Rule, a *alert.Alert) (*event.Event, burstKey, error) {
	for _, id := range a.Events {
		rows, _ := tx.Query(ctx, `SELECT `+postgres.EventColumns+` FROM audit.events
			WHERE event_id = $1 AND event_time = (SELECT event_time FROM audit.event_ids WHERE event_id = $1)`, id)
		found, err := pgx.CollectRows(rows, scanEvent)
		if err != nil {
			return nil, burstKey{}, err
		}
		for _, e := range found {
			if key, complete := keyOf(rule, e); complete {
				return e, key, nil
			}
		}
	}
	return nil, burstKey{}, nil
}

// oneBurst reports whether the rule, which was met at two times for the key of an event, was met by one
// burst. It was if the key's events, in order of time, begin no other after the first of those times.
func oneBurst(ctx context.Context, tx pgx.Tx, rule *alerting.Rule, sample *event.Event, first, last time.Time) (bool, error) {
	if last.Sub(first) <= rule.Within {
		return true, nil
	}
	key, _ := keyOf(rule, sample)
	engine := alerting.Engine{
		Rules: &alerting.Set{Rules: []*alerting.Rule{rule}}, Lateness: math.MaxInt64, Progress: new(alerting.Progress), Store: new(alerting.Memory),
	}
	engine.Start(first)
	// A window at a time, since a window without events ends the burst, and the two may be far apart.
	for from := first.Add(-rule.Within); !from.After(last); from = from.Add(rule.Within) {
		w := engine.Rules.AddTo(new(filter.Where))
		w.And(`event_time >= ` + w.Arg(from) + ` AND event_time < ` + w.Arg(from.Add(rule.Within)) + ` AND event_time <= ` + w.Arg(last))
		narrow(w, rule, sample)
		heard, another := !from.After(first), false
		err := postgres.EachRow(ctx, tx, `SELECT `+postgres.EventColumns+` FROM audit.events WHERE `+w.SQL()+` ORDER BY event_time, event_id`, w.Args, scanEvent,
			func(e *event.Event) error {
				if its, complete := keyOf(rule, e); !complete || its != key {
					return nil
				}
				alerts, err := engine.Step(ctx, []alerting.Batch{{Events: []*event.Event{e}}})
				heard, another = true, another || len(alerts) > 0 && e.EventTime.After(first)
				return err
			})
		if err != nil || another || !heard {
			return false, err
		}
	}
	return true, nil
}

// narrow adds the parts of a key that have an index.
func narrow(w *filter.Where, rule *alerting.Rule, sample *event.Event) {
	for _, field := range rule.By {
		switch {
		case (field.Name == "source" || field.Name == "sourceId") && sample.Source.ID != "":
			w.And(`source_id = ` + w.Arg(sample.Source.ID))
		case (field.Name == "target" || field.Name == "targetId") && sample.Target.ID != "":
			w.And(`target_id = ` + w.Arg(sample.Target.ID))
		}
	}
}
