package consumer

import (
	"time"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// BatchSizer says how many records a loop puts in a batch. A batch that is too
// large for its time-outs would fail the same way for ever, so one that fails
// slowly is tried smaller. A loop keeps its sizer when it replaces its client.
type BatchSizer struct {
	records, most int
	// slow is the shortest time-out that a batch can meet.
	slow time.Duration
}

// NewBatchSizer starts at the largest size that the settings allow.
func NewBatchSizer(s *config.Settings) *BatchSizer {
	most := s.Ingest.BatchRecords
	return &BatchSizer{records: most, most: most, slow: min(s.Kafka.TransactionTimeout, StepTimeout)}
}

// Records is the size of the next batch.
func (s *BatchSizer) Records() int { return s.records }

// Note takes the outcome of a batch of that many records.
func (s *BatchSizer) Note(records int, took time.Duration, err error) {
	switch {
	case err == nil:
		s.records = min(s.most, s.records+s.records/4+1)
	case took >= s.slow:
		s.records = max(1, records/4)
	}
}
