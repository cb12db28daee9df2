package processor

import "time"

// stride is how many records a loop puts in a batch. A batch that is too large
// for its time-outs would fail the same way for ever, so one that fails slowly
// is tried smaller. It outlives the loop's client.
type stride struct {
	records, most int
	// slow is the shortest time-out that a batch can meet.
	slow time.Duration
}

func (p *processor) newStride() *stride {
	most := p.settings.Ingest.BatchRecords
	return &stride{records: most, most: most, slow: min(p.settings.Kafka.TransactionTimeout, stepTimeout)}
}

// note takes the outcome of a batch of that many records.
func (s *stride) note(records int, took time.Duration, err error) {
	switch {
	case err == nil:
		s.records = min(s.most, s.records+s.records/4+1)
	case took >= s.slow:
		s.records = max(1, records/4)
	}
}
