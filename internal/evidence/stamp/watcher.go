package stamp

import (
	"context"
	"fmt"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/monitor"
)

// watcher reports the newest stamp's age, and pauses ingestion if it is too old.
type watcher struct {
	stateReader
	monitor                  *monitor.Monitor
	overdueAfter, pauseAfter time.Duration
	age, overdue             prometheus.Gauge

	// last is when a stamp last succeeded, on this process's monotonic clock.
	last   time.Time
	paused bool
}

func newWatcher(s *config.Settings, m *monitor.Monitor) *watcher {
	if s.Stamps.PauseAfter > 0 {
		// Ingestion starts paused, or each restart would store some batches before the newest
		// stamp's age is known.
		m.Pause("the newest time stamp has not been read yet")
	}
	return &watcher{
		monitor: m, overdueAfter: s.StampsOverdue(), pauseAfter: s.Stamps.PauseAfter,
		age:     m.Gauge("auditsink_stamp_age_seconds", "Time since any instance got a time stamp. 0 with no authority set."),
		overdue: m.Gauge("auditsink_stamp_overdue", "1 while a time stamp has been missed."),
	}
}

func (w *watcher) round(ctx context.Context) error {
	now, err := w.readState(ctx)
	if err == nil {
		w.last = time.Now().Add(-now.age)
	} else if w.last.IsZero() {
		return err
	}
	age := time.Since(w.last)
	w.age.Set(age.Seconds())
	if age > w.overdueAfter {
		w.overdue.Set(1)
	} else {
		w.overdue.Set(0)
	}
	if w.pauseAfter > 0 {
		w.pause(age)
	}
	return err
}

func (w *watcher) pause(age time.Duration) {
	var reason string
	if age > w.pauseAfter {
		reason = fmt.Sprintf("no time stamp has succeeded for %s, and --timestamp-pause-after is %s", age.Round(time.Second), w.pauseAfter)
	}
	w.monitor.Pause(reason)
	switch {
	case reason != "" && !w.paused:
		w.monitor.Log.Error("ingestion is paused", "reason", reason)
	case reason == "" && w.paused:
		w.monitor.Log.Info("ingestion is resumed")
	}
	w.paused = reason != ""
}
