package consumer

import (
	"errors"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/platform/config"
)

func TestABatchShrinksOnlyAfterASlowFailureAndGrowsBack(t *testing.T) {
	var s config.Settings
	s.Ingest.BatchRecords, s.Kafka.TransactionTimeout = 1000, 10*time.Second
	sizer, failure := NewBatchSizer(&s), errors.New("failed")
	for _, step := range []struct {
		what    string
		records int
		took    time.Duration
		err     error
		want    int
	}{
		{"a slow success", 1000, time.Minute, nil, 1000},
		{"a quick failure", 1000, time.Second, failure, 1000},
		{"a slow failure", 800, 10 * time.Second, failure, 200},
		{"a success", 200, time.Second, nil, 251},
		{"a slow failure of one record", 1, time.Minute, failure, 1},
	} {
		if sizer.Note(step.records, step.took, step.err); sizer.Records() != step.want {
			t.Errorf("after %s the size is %d, want %d", step.what, sizer.Records(), step.want)
		}
	}
	for range 40 {
		sizer.Note(sizer.Records(), time.Second, nil)
	}
	if sizer.Records() != 1000 {
		t.Errorf("the size grew back to %d", sizer.Records())
	}
}
