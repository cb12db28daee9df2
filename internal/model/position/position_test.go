package position

import (
	"bytes"
	"cmp"
	"testing"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kadm"
	"pgregory.net/rapid"
)

var log = Log{Topic: "t", TopicID: uuid.UUID{1}, Partition: 2, Era: 3}

func TestRecordIDsNeverChangeAndFollowTheOffsets(t *testing.T) {
	if got := log.At(4).RecordID.String(); got != "bb5451bc-ac12-8380-a2a4-000000000004" {
		t.Errorf("got %s", got)
	}
	rapid.Check(t, func(t *rapid.T) {
		offsets := rapid.Int64Range(0, 1<<48-1)
		a, b := offsets.Draw(t, "a"), offsets.Draw(t, "b")
		x, y := log.At(a).RecordID, log.At(b).RecordID
		if bytes.Compare(x[:], y[:]) != cmp.Compare(a, b) {
			t.Fatalf("%s and %s are not in the order of their offsets", x, y)
		}
	})
}

func TestWhereAPartitionStands(t *testing.T) {
	ours := func(at int64) kadm.Offset { return kadm.Offset{At: at, Metadata: log.CommitMark()} }
	saved := func(next int64) []Position { return []Position{{Log: log, Next: next}} }
	sibling := []Position{{Log: Log{Topic: log.Topic, TopicID: log.TopicID}}}
	for name, c := range map[string]struct {
		start, end int64
		commit     kadm.Offset
		positions  []Position
		gap        string
		behind     bool
	}{
		"in step":                      {0, 9, ours(5), saved(5), "", false},
		"the group is behind":          {0, 9, ours(2), saved(5), "", false},
		"Postgres was restored":        {0, 9, ours(7), saved(5), "", true},
		"a tool moved the group ahead": {0, 9, kadm.Offset{At: 7}, saved(5), "", false},
		"retention overtook us":        {7, 9, ours(5), saved(5), "t/2: offsets 5 to 6 were deleted before they were stored", false},
		"the log was cut":              {0, 3, ours(5), saved(5), "t/2: offsets 3 to 4 were read, and then cut from the log", false},
		"a topic met for a first time": {7, 9, kadm.Offset{}, nil, "", false},
		"a late partition lost some":   {7, 9, kadm.Offset{}, sibling, "t/2: offsets 0 to 6 were deleted before they were stored", false},
	} {
		snapshot := Snapshot{Partitions: []Partition{compare(log, c.start, c.end, c.commit, c.positions)}}
		gap := ""
		for _, g := range snapshot.Gaps() {
			gap += g.String()
		}
		if behind := len(snapshot.Behind()) > 0; gap != c.gap || behind != c.behind {
			t.Errorf("%s: the gap is %q, and behind is %t", name, gap, behind)
		}
	}
}
