// Package notify sends alerts to the operator's receivers, as webhooks.
//
// Each receiver follows the stored order with a place of its own, and notes the alerts that it finds in
// audit.deliveries. A row stays there until the receiver has accepted that alert, so a crash can repeat a
// request and cannot lose one. A lease lets one instance at a time send to a receiver, and no connection to
// Postgres is held during a request.
package notify

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/auditsink/auditsink/internal/evidence/outside"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/sink/follow"
	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	leaseDuration = requestTimeout + outside.StoreTimeout
	// sendingTime is how long a round goes on to further alerts, before the queue is filled and measured again.
	sendingTime = 10 * time.Second
	// stepEvents is about how many events one transaction searches for alerts.
	stepEvents = 100_000
)

// Jobs returns a job for each receiver, so that a slow one does not delay the others.
func Jobs(s *config.Settings, store *postgres.Store, m *monitor.Monitor) (jobs []func(context.Context) error, err error) {
	senders, err := newSenders(s.Webhooks, store, m)
	for _, sender := range senders {
		jobs = append(jobs, m.Background(taskName(sender.Name), outside.PollInterval, 5*time.Minute, store.WhenChanged(sender.round)))
	}
	return jobs, err
}

// sender sends to one receiver. It runs in every instance.
type sender struct {
	Receiver
	settings config.Webhooks
	store    *postgres.Store
	started  time.Time

	// oldest is since when the oldest alert waits, or nil.
	oldest            atomic.Pointer[time.Time]
	waiting           prometheus.Gauge
	delivered, failed prometheus.Counter
}

func newSenders(s config.Webhooks, store *postgres.Store, m *monitor.Monitor) (senders []*sender, err error) {
	receivers, err := Configured(s)
	add := promauto.With(m.Registry)
	tries := add.NewCounterVec(prometheus.CounterOpts{
		Name: "auditsink_webhook_tries_total", Help: "Tries to send an alert, by receiver and by result: delivered or failed.",
	}, []string{"receiver", "result"})
	for _, r := range receivers {
		senders = append(senders, &sender{
			Receiver: r, settings: s, store: store, started: time.Now(),
			waiting:   m.Gauge("auditsink_webhook_waiting", "Alerts that a receiver has yet to accept. Every instance reports all of them.", "receiver", r.Name),
			delivered: tries.WithLabelValues(r.Name, "delivered"), failed: tries.WithLabelValues(r.Name, "failed"),
		})
	}
	add.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "auditsink_webhook_delay_seconds", Help: "How long the oldest alert has waited for a receiver to accept it. 0 if none waits.",
	}, func() (longest float64) {
		for _, s := range senders {
			if since := s.oldest.Load(); since != nil {
				longest = max(longest, time.Since(*since).Seconds())
			}
		}
		return longest
	})
	return senders, err
}

// round queues the new alerts, and sends those that are due. It fails for as long as an alert that was
// tried waits, whichever instance tried it.
func (s *sender) round(ctx context.Context) (more bool, err error) {
	// While the file is broken, the receiver stays as it was.
	receivers, broken := Configured(s.settings)
	if now := find(receivers, s.Name); now != nil {
		s.Receiver = *now
	} else if broken == nil {
		return false, errors.New("it is no longer in --webhooks-file, and is sent nothing: restart the instance")
	}
	var state State
	if err = s.register(ctx); err == nil {
		more, err = s.work(ctx)
	}
	if err == nil {
		state, err = s.measure(ctx)
	}
	if err == nil && state.Failing > 0 {
		err = state.Problem()
	}
	return more || state.Waiting > 0, errors.Join(broken, err)
}

func (s *sender) measure(ctx context.Context) (state State, err error) {
	if err := s.store.View(ctx, "look at the webhooks", func(tx pgx.Tx) (err error) {
		state, err = readState(ctx, tx, s.Name)
		return err
	}); err != nil {
		return state, err
	}
	s.waiting.Set(float64(state.Waiting))
	if state.Waiting == 0 {
		s.oldest.Store(nil)
	} else {
		s.oldest.Store(new(time.Now().Add(-time.Duration(state.DelaySeconds) * time.Second)))
	}
	return state, nil
}

// work reports whether batches are left to be searched.
func (s *sender) work(ctx context.Context) (more bool, err error) {
	follower := follow.Follower{Name: taskName(s.Name), Events: stepEvents, Handle: s.enqueue}
	for end := time.Now().Add(sendingTime); ; {
		if more, err = follower.Step(ctx, s.store); err != nil {
			return false, err
		}
		if !more || time.Now().After(end) {
			break
		}
	}
	for end := time.Now().Add(sendingTime); time.Now().Before(end); {
		d, err := s.next(ctx)
		if err == nil && d != nil {
			err = s.try(ctx, d)
		}
		if err != nil || d == nil {
			return more, err
		}
	}
	return more, nil
}

// try sends an alert, unless another instance takes the lease first. It returns only errors of Postgres:
// why a try failed is stored with the alert.
func (s *sender) try(ctx context.Context, d *delivery) error {
	body, err := s.message(ctx, d)
	withheld, isWithheld := errors.AsType[withheldError](err)
	if err != nil && !isWithheld {
		return err
	}
	lease := outside.Lease{
		Store: s.store, Name: "delivery of an alert", Duration: leaseDuration, Row: []any{s.Name},
		Advance: `UPDATE audit.receivers SET turn = turn + 1, free_at = now() + $2::interval WHERE turn = $1 AND name = $3`,
	}
	var failure error
	return lease.Hold(ctx, d.Turn, func() error {
		// A crash from here on leaves the row, and the alert is sent again once the lease has run out.
		if failure = withheld; !isWithheld {
			failure = s.post(ctx, d.ID.String(), body)
		}
		switch {
		case failure == nil:
			s.delivered.Inc()
		case errors.Is(ctx.Err(), context.Canceled):
			return fmt.Errorf("send an alert: %w", ctx.Err())
		default:
			s.failed.Inc()
		}
		return nil
	}, func(ctx context.Context, tx pgx.Tx, _ error) error { return s.record(ctx, tx, d, failure) })
}
