package redact

import (
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/topics"
)

// survey is one command's view of the places. Each place is read once, for all requests.
type survey struct {
	settings *config.Settings
	store    *postgres.Store
	archives *archiveFiles
	// lake is nil if the command was not told where that is.
	lake *iceberg.Lake
	// kafka is nil if kafkaErr says why. Redacting needs only Postgres, so that is no failure.
	kafka    *kgo.Client
	kafkaErr error
	copies   *topics.CopyFinder

	// plan is the request that redact reports on. It is nil for a status, and for Resume.
	plan *Plan
	// stallTimeout is how long erase waits while the running instances make no progress.
	stallTimeout time.Duration
	// lakeUnsearched is why the lake was not searched for dropped events that the request may match.
	lakeUnsearched error
	// statisticsErr is why erase could not refresh the statistics.
	statisticsErr error
	// versions is what erase left of a bucket's older versions. It is nil until then.
	versions *bucketVersions
	// requests are all that have erased something, for a status.
	requests []*RequestStatus
	// histories are the amendments of each erased event of the requests in a status, in order.
	histories map[uuid.UUID]ledger.Amendments

	answers map[string]answer
}

type answer struct {
	value any
	err   error
}

func newSurvey(s *config.Settings, store *postgres.Store) (_ *survey, err error) {
	v := &survey{settings: s, store: store, answers: map[string]answer{}}
	if v.archives, err = openArchives(s.Archive, store); err != nil {
		return nil, err
	}
	if s.Lake.URL != "" {
		if v.lake, err = iceberg.Open(s, store); err != nil {
			return nil, err
		}
	}
	v.kafka, v.kafkaErr = connect.Kafka(s.Kafka)
	v.copies = &topics.CopyFinder{Client: v.kafka, Wanted: func(id uuid.UUID) bool { return v.histories[id] != nil }}
	return v, nil
}

func (s *survey) close() {
	if s.kafka != nil {
		s.kafka.Close()
	}
}

// once calls read the first time that it is asked a question, and then repeats the answer.
func once[T any](s *survey, question string, read func() (T, error)) (T, error) {
	a, asked := s.answers[question]
	if !asked {
		a.value, a.err = read()
		s.answers[question] = a
	}
	return a.value.(T), a.err
}
