package seal

import (
	"context"
	"time"

	"github.com/auditsink/auditsink/internal/platform/monitor"
)

const roundTimeout = 20 * time.Second

// Job returns the job that seals once a second.
func (s *Sealer) Job(m *monitor.Monitor) func(context.Context) error {
	signedAt := m.Gauge("auditsink_checkpoint_timestamp_seconds", "When the newest checkpoint was signed.")
	untrustedCount := m.Gauge("auditsink_untrusted_statements", "Statements that are left unsealed, as no trusted key has signed them.")
	return m.Background("seal", time.Second, roundTimeout, func(ctx context.Context) error {
		err := s.round(ctx)
		if s.last != nil {
			signedAt.Set(float64(s.last.Time.Unix()))
		}
		untrustedCount.Set(float64(s.untrustedCount))
		return err
	})
}

// Finish seals the last batches of a process that is stopping. If it cannot,
// they stay signed and queued for the next sealer.
func (s *Sealer) Finish(ctx context.Context) {
	if s.last == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 3*time.Second)
	defer cancel()
	if err := s.round(ctx); err != nil {
		s.log.Warn("could not seal the last batches", "error", err.Error())
	}
}
