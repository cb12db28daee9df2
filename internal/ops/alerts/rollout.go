package alerts

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/rules/alerting"
	"github.com/auditsink/auditsink/sink/follow"
	"github.com/auditsink/auditsink/sink/postgres"
)

// One set of rules is in force at a time: the one that an instance has read last. Instances that have it
// share the work, and the others stand by. They put their own in force only if no instance with that
// set shows a sign of life. So a rollout changes the rules once, and so does taking it back.

const (
	heartbeat = 3 * time.Second
	// abandonedAfter is how long rules stay in force without a heartbeat.
	abandonedAfter = 5 * heartbeat
)

// rollout is what an instance knows of whose turn it is.
type rollout struct {
	// loadedAt is when it read its rules, by the database's clock. It is zero until it has seen that clock.
	loadedAt time.Time
	// lastBeat is the heartbeat of other rules, which it has seen unchanged since watchedSince. The age of
	// the heartbeat would not do: after an outage of Postgres every heartbeat is old.
	lastBeat, watchedSince time.Time
	// standingBy is set once it has said so.
	standingBy bool
}

// use makes the rules this instance's.
func (j *job) use(rules *alerting.Set) {
	if j.rules == nil || j.rules.Digest != rules.Digest {
		j.loadedAt = time.Time{}
	}
	j.rules, j.recovered = rules, nil
	for _, r := range rules.Rules {
		j.metrics.fired.WithLabelValues(r.Name)
	}
}

// takeTurn reports whether this instance's rules are in force, and puts them in force if it is their turn.
func (j *job) takeTurn(ctx context.Context, s *shared) (inForce bool, err error) {
	if j.loadedAt.IsZero() {
		j.loadedAt = s.now
	}
	ours := s.digest == j.rules.Digest
	if j.mayAnnounce(s) && (!ours || s.place < 0 || j.loadedAt.After(s.loadedAt) || s.now.Sub(s.seenAt).Abs() > heartbeat) {
		err = j.store.Update(ctx, "put the alert rules in force", func(tx pgx.Tx) error { return j.announce(ctx, tx) })
		ours = err == nil
	}
	if err != nil {
		return false, err
	}
	if ours {
		j.metrics.inForce.Set(1)
	} else {
		j.metrics.inForce.Set(0)
		if !j.standingBy {
			j.log.Warn("another instance has read other alert rules since this one read its own, and those are in force", "digest", s.digest)
		}
	}
	j.standingBy = !ours
	return ours, nil
}

func (j *job) mayAnnounce(s *shared) bool {
	return s.digest == j.rules.Digest || s.digest == "" || j.loadedAt.After(s.loadedAt) || j.abandoned(s)
}

// abandoned reports whether this instance has watched the rules in force go without a heartbeat for long enough.
func (j *job) abandoned(s *shared) bool {
	if j.watchedSince.IsZero() || !j.lastBeat.Equal(s.seenAt) {
		j.lastBeat, j.watchedSince = s.seenAt, time.Now()
	}
	return time.Since(j.watchedSince) > abandonedAfter
}

// announce puts this instance's rules in force, or keeps them so.
func (j *job) announce(ctx context.Context, tx pgx.Tx) error {
	s, err := lockShared(ctx, tx)
	if err != nil {
		return err
	}
	if !j.mayAnnounce(s) {
		return errNotNow
	}
	// Ingestion has marked the place as it started. It is missing after the restore of a backup from before
	// there were rules, and then they start where they first did.
	start := s.now
	if s.place < 0 {
		if err := follow.StartAt(ctx, tx, alert.Follower, time.Since(j.started)); err != nil {
			return err
		}
		start = j.loadedAt
	}
	if s.digest != j.rules.Digest || j.loadedAt.After(s.loadedAt) {
		s.loadedAt = j.loadedAt
	}
	if s.digest != j.rules.Digest {
		if err := j.recordChange(ctx, tx, s, j.rules); err != nil {
			return err
		}
	}
	// A step without batches has a new silence start to count.
	if engine := j.engine(tx, s); engine.Start(start) {
		if _, err := engine.Step(ctx, nil); err != nil {
			return err
		}
	}
	return s.save(ctx, tx)
}

// recordChange gives s other rules, and queues the own event that says so.
func (j *job) recordChange(ctx context.Context, tx pgx.Tx, s *shared, to *alerting.Set) error {
	rules, names := map[string]string{}, map[string][]string{}
	for _, r := range to.Rules {
		rules[r.Name] = r.Digest
		if before, known := s.rules[r.Name]; !known {
			names["added"] = append(names["added"], r.Name)
		} else if before != r.Digest {
			names["changed"] = append(names["changed"], r.Name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.rules)) {
		if to.Rule(name) == nil {
			names["removed"] = append(names["removed"], name)
		}
	}
	// What was stored may be any text.
	detail := map[string]string{"digest": to.Digest, "previousDigest": fmt.Sprintf("%.100s", s.digest), "rules": strconv.Itoa(len(rules))}
	for how, which := range names {
		detail[how] = fmt.Sprintf("%.16000s", strings.Join(which, ","))
	}
	s.digest, s.rules = to.Digest, rules
	return j.store.QueueOwn(ctx, tx, alert.RulesChanged(j.by, detail))
}

// withoutRules is the job of an instance that has no rules. If some are in force, it waits until the last
// instance that has them is gone, records that, and deletes their state. Otherwise it asks Postgres once.
func (j *job) withoutRules(ctx context.Context) error {
	for {
		done, err := j.retire(ctx)
		if done || postgres.IsDenied(err) {
			return nil
		}
		if err != nil {
			j.watchedSince = time.Time{} // ingestion reports an outage
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(heartbeat):
		}
	}
}

// retire reports whether no rules are in force, and sees to that if they were abandoned.
func (j *job) retire(ctx context.Context) (done bool, err error) {
	s, err := j.look(ctx)
	if err != nil || s.digest == "" || !j.abandoned(s) {
		return err == nil && s.digest == "", err
	}
	err = j.store.Update(ctx, "record that there are no alert rules", func(tx pgx.Tx) error {
		s, err := lockShared(ctx, tx)
		if err != nil {
			return err
		}
		if !j.abandoned(s) {
			return errNotNow
		}
		if err := j.recordChange(ctx, tx, s, new(alerting.Set)); err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, `DELETE FROM audit.alert_states`); err != nil {
			return err
		}
		if err := follow.Forget(ctx, tx, alert.Follower); err != nil {
			return err
		}
		s.progress = alerting.Progress{}
		return s.save(ctx, tx)
	})
	return err == nil, err
}
