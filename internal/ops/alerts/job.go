// Package alerts runs the alert rules on the log, live and over history.
//
// The live job follows the stored order. A step's alerts go to the outbox in the transaction that moves
// the job's place and writes the rules' state, so each fires exactly once, whichever instance takes the
// step and wherever one is killed. From there an alert is an own event like any other. Ingestion never
// waits for the job.
//
// Two things need more than that transaction: instances that have different rules (rollout.go), and a
// restore, which takes the job back while its alerts live on in Kafka (restore.go).
package alerts

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/internal/rules/alerting"
	"github.com/auditsink/auditsink/sink/follow"
	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	// pollInterval is how often the job looks for new batches. It asks Postgres, and does not wait for this
	// process to store one, since the batch may be that of an instance with other rules or none.
	pollInterval = 200 * time.Millisecond
	// stepEvents is about how many events one transaction takes.
	stepEvents = 20_000
	// longestRun is how long a backlog may keep the job from its other duties.
	longestRun = 2 * time.Second
)

// errNotNow rolls back a transaction that found other rules in force, or Postgres restored.
var errNotNow = errors.New("the rules are not this instance's to evaluate now")

// job is one instance's part in evaluating the rules. One goroutine uses it.
type job struct {
	store    *postgres.Store
	log      *slog.Logger
	by       event.Actor
	lateness time.Duration
	// snapshot says how far the input reaches in Kafka, and internalTopic which part of it carries own events.
	snapshot      func(context.Context) (*position.Snapshot, error)
	internalTopic string
	follower      *follow.Follower
	metrics       *metrics
	started       time.Time
	secret        []byte

	// rules are nil on an instance without any.
	rules *alerting.Set
	rollout
	restore
	// silence is the input that must be stored before the next tick.
	silence *barrier
	// pruned is the floor below which no state is left.
	pruned time.Time
	// uncounted is what the open transaction adds to the metrics if it commits.
	uncounted tally
}

// Job returns the background job. Without rules it only records that there are none any more, if there were.
func Job(s *config.Settings, store *postgres.Store, kafka *kgo.Client, m *monitor.Monitor) (func(context.Context) error, error) {
	j := newJob(s, store, m.Log, func(ctx context.Context) (*position.Snapshot, error) {
		ctx, cancel := context.WithTimeout(ctx, 25*time.Second)
		defer cancel()
		return position.Take(ctx, kadm.NewClient(kafka), store, s.Kafka.Group, s.Topics.Inputs())
	})
	if len(s.Alerts.Rules) == 0 {
		return j.withoutRules, nil
	}
	files := newFiles(s)
	if err := files.read(j); err != nil {
		return nil, err
	}
	m.Registry.MustRegister(j.follower.Lag(), j.metrics.fired, j.metrics.late, j.metrics.stale, j.metrics.inForce)
	return m.Background(alert.Follower, pollInterval, time.Hour, func(ctx context.Context) error {
		files.reload(j)
		return j.run(ctx)
	}), nil
}

func newJob(s *config.Settings, store *postgres.Store, log *slog.Logger, snapshot func(context.Context) (*position.Snapshot, error)) *job {
	j := &job{
		store: store, log: log, by: event.Actor{Type: "INSTANCE", ID: s.Kafka.InstanceID}, lateness: s.Alerts.Lateness,
		snapshot: snapshot, internalTopic: s.Topics.Internal, metrics: newMetrics(), started: time.Now(),
	}
	j.follower = &follow.Follower{Name: alert.Follower, Events: stepEvents, Handle: j.handle}
	return j
}

// run does what is due.
func (j *job) run(ctx context.Context) error {
	switch err := j.work(ctx); {
	case err == nil, errors.Is(err, errNotNow), postgres.IsLocked(err):
		return nil
	default:
		// The failure may be that of a database that is being replaced, and says nothing of other instances.
		j.restore, j.silence, j.watchedSince = restore{}, nil, time.Time{}
		return err
	}
}

func (j *job) work(ctx context.Context) error {
	s, err := j.look(ctx)
	if err != nil {
		return err
	}
	if inForce, err := j.takeTurn(ctx, s); err != nil || !inForce {
		return err
	}
	if resumed, err := j.resume(ctx, s); err != nil || !resumed {
		return err
	}
	heardUpTo, err := j.inputStoredUpTo(ctx, s)
	if err != nil {
		return err
	}
	more := s.waiting || !heardUpTo.IsZero()
	for deadline := time.Now().Add(longestRun); more && time.Now().Before(deadline); {
		if err := j.counted(func() (err error) {
			more, err = j.follower.Step(ctx, j.store)
			return err
		}); err != nil {
			return err
		}
	}
	if !more && !heardUpTo.IsZero() {
		if err := j.tick(ctx, heardUpTo); err != nil {
			return err
		}
	}
	return j.prune(ctx, s.progress.Floor)
}

// handle is the follower's step.
func (j *job) handle(ctx context.Context, tx pgx.Tx, _ int64, batches []follow.Batch) error {
	return j.evaluate(ctx, tx, func(engine *alerting.Engine) (alerts []*alert.Alert, err error) {
		err = readBatches(ctx, tx, j.rules, batches, func(read []alerting.Batch) error {
			fired, err := engine.Step(ctx, read)
			alerts = append(alerts, fired...)
			return err
		})
		return alerts, err
	})
}

// inputStoredUpTo returns a time at which some silence had lasted long enough, once all that Kafka held
// then is stored, and otherwise the zero time. So neither a backlog nor an outage of ours passes for silence.
func (j *job) inputStoredUpTo(ctx context.Context, s *shared) (_ time.Time, err error) {
	if j.silence == nil || j.silence.incarnation != s.incarnation {
		if j.silence = nil; !s.due {
			return time.Time{}, nil
		}
		if j.silence, err = j.newBarrier(ctx, s, func(p position.Partition) int64 { return p.End }); err != nil {
			return time.Time{}, err
		}
	}
	if passed, err := j.silence.passed(ctx, j.store); err != nil || !passed {
		return time.Time{}, err
	}
	return j.silence.at, nil
}

// tick fires the silences that had lasted long enough by a time.
func (j *job) tick(ctx context.Context, at time.Time) error {
	return j.counted(func() error {
		return j.store.Update(ctx, "look for silences", func(tx pgx.Tx) error {
			return j.evaluate(ctx, tx, func(engine *alerting.Engine) ([]*alert.Alert, error) {
				alerts, more, err := engine.Tick(ctx, at)
				if !more {
					j.silence = nil
				}
				return alerts, err
			})
		})
	})
}

// evaluate runs fn under the lock that all instances share, and queues the alerts that it returns.
func (j *job) evaluate(ctx context.Context, tx pgx.Tx, fn func(*alerting.Engine) ([]*alert.Alert, error)) error {
	s, err := lockShared(ctx, tx)
	if err != nil {
		return err
	}
	if s.digest != j.rules.Digest || !j.continues(s) {
		return errNotNow
	}
	engine := j.engine(tx, s)
	engine.Start(s.now) // changes nothing, unless the row was edited
	alerts, err := fn(engine)
	if err != nil {
		return err
	}
	for _, a := range alerts {
		a.ID = alert.StoredID(j.secret, a.ID)
	}
	if alerts, err = j.withoutRepeats(ctx, tx, s, alerts); err != nil {
		return err
	}
	for _, a := range alerts {
		// Each alert is later than the one before, whatever the clock does: restore.go relies on that.
		if s.firedUntil = s.firedUntil.Add(time.Microsecond); s.now.After(s.firedUntil) {
			s.firedUntil = s.now
		}
		a.FiredAt = s.firedUntil
		if err := j.store.QueueOwn(ctx, tx, a.Event(j.by)); err != nil {
			return fmt.Errorf("queue an alert of rule %s: %w", a.Rule, err)
		}
	}
	j.uncounted = tally{alerts, engine.Late}
	return s.save(ctx, tx)
}

func (j *job) engine(tx pgx.Tx, s *shared) *alerting.Engine {
	return &alerting.Engine{Rules: j.rules, Lateness: j.lateness, Secret: j.secret, Progress: &s.progress, Store: states{tx}}
}

// look reads what the instances share, and the first time the secret too. That is derived from a key
// which every backup has, so that an alert gets the same id after a restore.
func (j *job) look(ctx context.Context) (s *shared, err error) {
	if j.secret == nil {
		key, err := j.store.InternalKey(ctx)
		if err != nil {
			return nil, err
		}
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte("auditsink alerts v1"))
		j.secret = mac.Sum(nil)
	}
	err = j.store.View(ctx, "look for work for the alert rules", func(tx pgx.Tx) (err error) {
		s, err = readShared(ctx, tx)
		return err
	})
	return s, err
}

type metrics struct {
	fired          *prometheus.CounterVec
	late           prometheus.Counter
	stale, inForce prometheus.Gauge
}

func newMetrics() *metrics {
	return &metrics{
		fired: prometheus.NewCounterVec(prometheus.CounterOpts{Name: "auditsink_alerts_total", Help: "Alerts that this instance has fired."}, []string{"rule"}),
		late: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "auditsink_alert_late_events_total", Help: "Events that a rule would have looked at, had they come within --alert-lateness.",
		}),
		stale: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: "auditsink_alert_rules_stale", Help: "1 while a file of alert rules is broken, and the last good rules stay in use.",
		}),
		inForce: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: "auditsink_alert_rules_in_force", Help: "1 while this instance's alert rules are in force, and 0 while another instance's are.",
		}),
	}
}

// tally is what one transaction did.
type tally struct {
	fired []*alert.Alert
	late  int
}

// counted runs a transaction, and puts what it did into the metrics.
func (j *job) counted(transact func() error) error {
	j.uncounted = tally{}
	if err := transact(); err != nil {
		return err
	}
	for _, a := range j.uncounted.fired {
		j.metrics.fired.WithLabelValues(a.Rule).Inc()
	}
	j.metrics.late.Add(float64(j.uncounted.late))
	return nil
}
