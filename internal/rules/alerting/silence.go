package alerting

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/auditsink/auditsink/internal/model/alert"
)

// A silence's record has runs of events with no long gap in them. Each entry is the last event of a run,
// and its value is when the run began. Only a tick judges the gap after a run: while a backlog is being
// stored, the events that fill a gap may still wait in another partition.

// tickStates is the most states that one tick takes.
const tickStates = 1000

// tag tells a silence's states from those of other rules, and from those of its own earlier starts.
func (e *Engine) tag(r *Rule) int64 {
	sum := sha256.Sum256(appendInt([]byte(r.logic), e.Progress.Rules[r.logic].At.UnixMicro()))
	return readInt(sum[:])
}

// prepare checks Progress, and has each new silence with no key count from its start. So such a rule
// fires even if what it listens for had stopped before.
func (e *Engine) prepare(ctx context.Context) error {
	if err := e.Progress.check(e.Rules); err != nil {
		return err
	}
	fresh := records{}
	for _, r := range e.Rules.Rules {
		if started := e.Progress.Rules[r.logic]; r.Kind == Silence && len(r.By) == 0 && !started.Listening {
			started.Listening = true
			if key, has := e.keyOf(hmac.New(sha256.New, e.Secret), r, nil); has {
				fresh.change(r, key).insert(entry{at: started.At.UnixMicro(), value: started.At.UnixMicro()})
			}
		}
	}
	return e.write(ctx, fresh.changed())
}

// hear adds an event to its key's runs.
func (rs records) hear(h hit) {
	// An event from the future must not vouch for the time until then.
	at, window := min(h.at, h.storedAt.UnixMicro()), h.rule.Within.Microseconds()
	if r := rs[h.key]; r != nil && r.marks != nil && at+window < r.marks[1] {
		return // It is too old to end the silence that was reported.
	}
	r, run := rs.change(h.rule, h.key), entry{at: at, id: h.id, value: at}
	r.entries = slices.DeleteFunc(r.entries, func(other entry) bool {
		joins := other.value-window <= at && at <= other.at+window
		if joins {
			if run.value = min(run.value, other.value); other.compare(run) > 0 {
				run.at, run.id = other.at, other.id
			}
		}
		return joins
	})
	r.insert(run)
}

// Tick returns the alerts of the silences that have lasted long enough by now. The caller must have given
// Step all input up to then, or a backlog would pass for silence. more says that it should tick again.
func (e *Engine) Tick(ctx context.Context, now time.Time) (alerts []*alert.Alert, more bool, err error) {
	if err := e.prepare(ctx); err != nil {
		return nil, false, err
	}
	now = now.Truncate(time.Microsecond)
	due, err := e.Store.Due(ctx, now, tickStates)
	if err != nil {
		return nil, false, err
	}
	rules := map[int64]*Rule{}
	for _, r := range e.Rules.Rules {
		rules[e.tag(r)] = r
	}
	judged := records{}
	var orphans []State
	for _, s := range due {
		rule := rules[s.Key.number()]
		if rule == nil {
			orphans = append(orphans, State{Key: s.Key})
			continue
		}
		if judged[s.Key], err = decode(s.Data); err != nil {
			return nil, false, err
		}
		r := judged.change(rule, s.Key)
		for len(r.entries) > 0 && r.entries[0].at+rule.Within.Microseconds() < now.UnixMicro() {
			alerts, r.entries = append(alerts, rule.alert(r.entries[:1])), r.entries[1:]
			r.mark(now.UnixMicro())
		}
	}
	return alerts, len(due) == tickStates, e.write(ctx, append(judged.changed(), orphans...))
}
