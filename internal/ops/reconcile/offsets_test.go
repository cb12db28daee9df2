package reconcile

import (
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/position"
	"github.com/auditsink/auditsink/sink/postgres"
)

var commands = position.Log{Topic: "commands", TopicID: uuid.UUID{1}}

// stateOf adds the flags in turn, so that one which is given twice counts twice.
func stateOf(flags ...flag) (s offsetState) {
	for _, f := range flags {
		s.add(f)
	}
	return s
}

// passOver returns a pass over the states, which start at offset 10.
func passOver(states ...offsetState) *pass {
	j := &Job{Limit: 100, snapshot: new(position.Snapshot), report: new(Report)}
	return newPass(j, []postgres.Range{{Log: commands, From: 10, To: 10 + int64(len(states))}}, states)
}

func TestProblemsOfAnOffset(t *testing.T) {
	const stored, refused = input | eventRow | eventRecord, input | deadLetterRow | deadLetterRecord
	for name, c := range map[string]struct {
		state offsetState
		want  []Problem
	}{
		"a transaction marker":          {stateOf(), nil},
		"an event":                      {stateOf(stored), nil},
		"a duplicate":                   {stateOf(input | duplicateRow), nil},
		"a dead letter":                 {stateOf(refused), nil},
		"an expired dead letter":        {stateOf(input | deadLetterRow | mayHaveExpired), nil},
		"a retried dead letter":         {stateOf(refused | stored | retrySucceeded), nil},
		"a retry request":               {stateOf(input | retryRequest), nil},
		"a duplicate after a refill":    {stateOf(input | duplicateRow | eventRecord | swappedWithDuplicate), nil},
		"an aborted record in Postgres": {stateOf(eventRow), []Problem{NoInput}},
		"an aborted record on a topic":  {stateOf(deadLetterRecord), []Problem{NoInput}},
		"no disposition":                {stateOf(input), []Problem{MissingInPostgres}},
		"a deleted row":                 {stateOf(input | eventRecord), []Problem{MissingInPostgres}},
		"a duplicate of nothing":        {stateOf(input | duplicateRow | orphan), []Problem{MissingInPostgres}},
		"a retry without its event":     {stateOf(refused | retrySucceeded), []Problem{MissingInPostgres}},
		"two rows":                      {stateOf(stored, eventRow), []Problem{TwiceInPostgres}},
		"an event and a duplicate":      {stateOf(stored | duplicateRow), []Problem{TwiceInPostgres}},
		"an event and a dead letter":    {stateOf(stored | refused), []Problem{TwiceInPostgres}},
		"an unpublished event":          {stateOf(input | eventRow | eventLost), []Problem{MissingOnTopic}},
		"an unpublished dead letter":    {stateOf(input | deadLetterRow), []Problem{MissingOnTopic}},
		"two event records":             {stateOf(stored, eventRecord), []Problem{TwiceOnTopic}},
		"two dead-letter records":       {stateOf(refused, deadLetterRecord), []Problem{TwiceOnTopic}},
		"a published duplicate":         {stateOf(input | duplicateRow | eventRecord), []Problem{OtherDispositionOnTopic}},
		"an event published as refused": {stateOf(stored | deadLetterRecord), []Problem{OtherDispositionOnTopic}},
		"faults in both sinks":          {stateOf(stored, eventRow, eventRecord), []Problem{TwiceInPostgres, TwiceOnTopic}},
	} {
		if got := c.state.problems(); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestAPurgeExplainsOnlyMissingRowsOfDeadLettersAndDuplicates(t *testing.T) {
	for name, c := range map[string]struct {
		state offsetState
		want  bool
	}{
		"a duplicate":                  {stateOf(input), true},
		"a dead letter":                {stateOf(input | deadLetterRecord), true},
		"a retried dead letter":        {stateOf(input | deadLetterRecord | eventRow | eventRecord), true},
		"an event without its row":     {stateOf(input | eventRecord), false},
		"an event without its record":  {stateOf(input | eventRow | eventLost), false},
		"a dead letter that has a row": {stateOf(input | deadLetterRow), false},
		"a repeated row":               {stateOf(input|eventRow|eventRecord, eventRow), false},
		"a repeated dead letter":       {stateOf(input|deadLetterRecord, deadLetterRecord), false},
	} {
		if got := c.state.purgeCouldExplain(); got != c.want {
			t.Errorf("%s: got %t", name, got)
		}
	}
}

func TestTheReportCountsEachRecordOnceAndListsUpToTheLimit(t *testing.T) {
	p := passOver(
		stateOf(input|eventRow|eventRecord), stateOf(input|duplicateRow), stateOf(input|deadLetterRow|deadLetterRecord),
		stateOf(input|deadLetterRow|mayHaveExpired), stateOf(input|retryRequest), stateOf(), stateOf(removed|eventRow),
		stateOf(input), stateOf(input|eventRow|eventLost),
	)
	p.Limit = 1
	p.addToReport()
	r := p.report
	got := []int64{r.Records, r.Events, r.Duplicates, r.DeadLetters, r.ExpiredLetters, r.Requests, r.Removed, r.Problems}
	if !slices.Equal(got, []int64{7, 1, 1, 2, 1, 1, 1, 2}) || !slices.Equal(r.Findings, []Finding{{commands.At(17), MissingInPostgres}}) {
		t.Errorf("got %+v", r)
	}
}

func TestARetiredLogsEventIsNotTakenForThisLogs(t *testing.T) {
	ours, retired := uuid.UUID{1}, uuid.UUID{2}
	p := passOver(stateOf(input|reused|duplicateRow|eventRow|eventRecord), stateOf(reused|eventRow), stateOf(input|reused))
	last := p.spans[0].at(12)
	last.id = checksum(ours)
	p.markRow(last, &postgres.DispositionRow{Disposition: event.Stored, EventID: retired})
	p.addToReport()
	if r := p.report; r.Duplicates != 1 || !slices.Equal(r.Findings, []Finding{{commands.At(12), MissingInPostgres}}) {
		t.Errorf("got %+v", r)
	}
}

func TestAnEventThatIsNotAtItsOffsetIsLookedUpByID(t *testing.T) {
	id := uuid.UUID{1}
	for name, c := range map[string]struct {
		records              int
		amended, unpublished bool
		want                 []Problem
	}{
		"found once":               {records: 1},
		"compacted after a change": {amended: true},
		"a retry still under way":  {unpublished: true},
		"not found":                {want: []Problem{MissingOnTopic}},
		"found twice":              {records: 2, want: []Problem{TwiceOnTopic}},
	} {
		p := passOver(stateOf(input))
		state := p.spans[0].at(10)
		p.markRow(state, &postgres.DispositionRow{Disposition: event.Stored, EventID: id})
		if p.unmatched[id] == nil {
			t.Fatal("a row without a record is not looked up")
		}
		p.unmatched[id].records, p.unmatched[id].amended, p.unpublished[state] = c.records, c.amended, c.unpublished
		p.markUnmatched()
		if got := state.problems(); !slices.Equal(got, c.want) || len(p.unmatched) > 0 {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestADuplicateMayHaveOnlyItsOwnEventsRecord(t *testing.T) {
	published := uuid.UUID{1}
	for repeats, want := range map[uuid.UUID][]Problem{published: nil, {2}: {OtherDispositionOnTopic}} {
		state := stateOf(input | eventRecord)
		state.id = checksum(published)
		passOver().markRow(&state, &postgres.DispositionRow{Disposition: event.Duplicate, EventID: repeats})
		if got := state.problems(); !slices.Equal(got, want) {
			t.Errorf("a duplicate of %s: got %v, want %v", repeats, got, want)
		}
	}
}

func TestLatestPossibleLoss(t *testing.T) {
	now := time.Unix(1000, 0)
	oldest := map[int32]time.Time{0: time.Unix(100, 0), 1: time.Unix(200, 0)}
	for name, c := range map[string]struct {
		starts map[int32]int64
		want   time.Time
	}{
		"nothing was removed":     {map[int32]int64{0: 0, 1: 0, 2: 0}, time.Time{}},
		"one partition was cut":   {map[int32]int64{0: 5, 1: 0}, oldest[0]},
		"two partitions were cut": {map[int32]int64{0: 5, 1: 1}, oldest[1]},
		"a partition was emptied": {map[int32]int64{0: 5, 2: 1}, now},
	} {
		if got := latestPossibleLoss(c.starts, oldest, now); !got.Equal(c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
