package status

import (
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/opstest"
	"github.com/auditsink/auditsink/internal/model/position"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// assertProblems requires one problem for each phrase, in order.
func assertProblems(t *testing.T, r *Report, phrases ...string) {
	t.Helper()
	if !slices.EqualFunc(r.Problems, phrases, strings.Contains) || len(r.Errors) > 0 {
		t.Errorf("got the problems %q and the errors %q, want %q", r.Problems, r.Errors, phrases)
	}
}

func TestLagIsAProblemAboveTheLimitAndSoIsALostCommit(t *testing.T) {
	s := opstest.Start(t, 0, 4, 9)
	take := func(maxLag int64) *Report {
		return Take(t.Context(), s.Settings, s.Client, s.Store, Limits{MaxLag: maxLag})
	}
	assertProblems(t, take(5), "has no members")
	assertProblems(t, take(4), "the lag of 5", "has no members")

	ahead := kadm.OffsetsList{{Topic: s.Log.Topic, At: 7, LeaderEpoch: -1, Metadata: s.Log.CommitMark()}}
	if err := kadm.NewClient(s.Client).CommitAllOffsets(t.Context(), s.Settings.Kafka.Group, ahead.Offsets()); err != nil {
		t.Fatal(err)
	}
	assertProblems(t, take(5), "Postgres has lost offsets 4 to 6", "has no members", "belongs to an installation with another database")

	// The internal topic's position shows that this database has run with the group.
	snapshot, err := position.Take(t.Context(), kadm.NewClient(s.Client), s.Store, s.Settings.Kafka.Group, s.Settings.Topics.Inputs())
	if err == nil {
		err = s.Store.AddPositions(t.Context(), snapshot.Unsaved())
	}
	if err != nil {
		t.Fatal(err)
	}
	assertProblems(t, take(5), "Postgres has lost offsets 4 to 6", "has no members")
}

func TestAGapIsReportedWithBothEndsIncluded(t *testing.T) {
	s := opstest.Start(t, 6, 1, 9)
	r := Take(t.Context(), s.Settings, s.Client, s.Store, Limits{MaxLag: 100})
	assertProblems(t, r, "offsets 1 to 5 were deleted", "has no members")
	if !slices.Equal(r.Gaps, []Gap{{Log: s.Log, First: 1, Last: 5}}) {
		t.Errorf("got the gaps %+v", r.Gaps)
	}
}

func TestWithoutPostgresTheStatusHasErrorsAndAScrapeHasNone(t *testing.T) {
	s := opstest.Start(t, 0, 0, 0)
	registry := prometheus.NewRegistry()
	registry.MustRegister(Collector(s.Store))
	if metrics, err := registry.Gather(); len(metrics) != 2 || err != nil {
		t.Errorf("with Postgres: got %v, %v", metrics, err)
	}
	s.Store.Close()
	if metrics, err := registry.Gather(); len(metrics) != 0 || err != nil {
		t.Errorf("without Postgres: got %v, %v", metrics, err)
	}
	if r := Take(t.Context(), s.Settings, s.Client, s.Store, Limits{}); len(r.Errors) != 2 || len(r.Problems) != 0 {
		t.Errorf("got %+v", r)
	}
}
