package deadletter

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func newLetter(offset int, state string) *event.DeadLetter {
	return &event.DeadLetter{
		Coordinates: event.Coordinates{RecordID: uuid.New(), Topic: "commands", Offset: int64(offset)},
		RefusedAt:   readtest.Time("2026-03-01T10:00:00Z").Add(time.Duration(offset) * time.Second),
		Reason:      "bad_framing", Message: "no schema id", State: state, Kept: event.Kept{Form: event.FormOriginal, Value: []byte("not Avro")},
	}
}

// oneOfEachState replaces the dead letters by one for each of States, at its index as the offset.
func oneOfEachState(t *testing.T, db *readtest.DB) (ids []uuid.UUID) {
	db.Exec(t, `DELETE FROM audit.dead_letters; DELETE FROM audit.outbox`)
	for offset, state := range States {
		letter := newLetter(offset, state)
		db.InsertLetter(t, letter)
		ids = append(ids, letter.RecordID)
	}
	return ids
}

func record(action string, count int) *schemas.AuditEventV1 {
	return event.Own(event.Operator("olga"), action, "DEAD_LETTERS", strconv.Itoa(count), nil)
}

func TestWhichLettersARetryOrADiscardChanges(t *testing.T) {
	db := readtest.New(t)
	everyName, err := ParseNames("commands/0/0", "commands/0/1", "commands/0/2", "commands/0/3", "commands/0/4", "commands/0/5")
	readtest.Must(t, err)
	const unchanged = "waiting retrying landed duplicate discarded erased"
	for name, c := range map[string]struct {
		discard   bool
		selection Selection
		changed   int
		states    string
	}{
		"retry all":              {false, Selection{All: true}, 2, "retrying retrying landed duplicate discarded erased"},
		"retry by reason":        {false, Selection{Criteria: Criteria{Reason: []string{"bad_framing"}}}, 2, "retrying retrying landed duplicate discarded erased"},
		"retry by name":          {false, Selection{Names: everyName}, 3, "retrying retrying landed duplicate retrying erased"},
		"retry one":              {false, Selection{Names: Names{Coordinates: []string{"commands/0/4"}}}, 1, "waiting retrying landed duplicate retrying erased"},
		"discard by name":        {true, Selection{Names: everyName}, 1, "discarded retrying landed duplicate discarded erased"},
		"another reason":         {false, Selection{Names: everyName, Criteria: Criteria{Reason: []string{"too_large"}}}, 0, unchanged},
		"another topic, and all": {true, Selection{Criteria: Criteria{Topic: []string{"other"}}, All: true}, 0, unchanged},
	} {
		t.Run(name, func(t *testing.T) {
			oneOfEachState(t, db)
			triage, action, retries := Reader{Store: db.Store}.Retry, "AUDITSINK_DEAD_LETTERS_RETRIED", c.changed
			if c.discard {
				triage, action, retries = Reader{Store: db.Store}.Discard, "AUDITSINK_DEAD_LETTERS_DISCARDED", 0
			}
			changed, err := triage(t.Context(), c.selection, record)
			states := strings.Join(readtest.Column[string](t, db, `SELECT state FROM audit.dead_letters ORDER BY kafka_offset`), " ")
			if err != nil || len(changed) != c.changed || states != c.states {
				t.Errorf("changed %d, leaving %q: %v", len(changed), states, err)
			}
			own := db.TakeOwnEvents(t)
			if len(own) != min(c.changed, 1) || len(own) == 1 && (own[0].Action != action || own[0].Target.ID != strconv.Itoa(c.changed)) {
				t.Errorf("recorded %+v", own)
			}
			if queued := readtest.Column[string](t, db, `SELECT request ->> 'retry' FROM audit.outbox`); len(queued) != retries {
				t.Errorf("queued the retries %q, want %d", queued, retries)
			}
		})
	}
	t.Run("an empty selection", func(t *testing.T) {
		if _, err := (Reader{Store: db.Store}).Discard(t.Context(), Selection{}, record); !errors.Is(err, ErrEmptySelection) {
			t.Errorf("got %v", err)
		}
	})
	t.Run("a change that cannot be recorded", func(t *testing.T) {
		oneOfEachState(t, db)
		db.Exec(t, `ALTER TABLE audit.outbox ADD CHECK (false)`)
		_, err := (Reader{Store: db.Store}).Discard(t.Context(), Selection{All: true}, record)
		if states := readtest.Column[string](t, db, `SELECT state FROM audit.dead_letters ORDER BY kafka_offset`); err == nil || !slices.Equal(states, States) {
			t.Errorf("got %v, and the states %q", err, states)
		}
	})
}

func TestAwaitRetries(t *testing.T) {
	db := readtest.New(t)
	ids := oneOfEachState(t, db)
	retrying, landed := ids[1], ids[2]
	if states, err := AwaitRetries(t.Context(), db.Store, []uuid.UUID{landed}, time.Hour); err != nil || len(states) != 1 || states[event.StateLanded] != 1 {
		t.Errorf("with every result in: %v, %v", states, err)
	}
	if states, err := AwaitRetries(t.Context(), db.Store, []uuid.UUID{retrying}, time.Millisecond); err != nil || states[event.StateRetrying] != 1 {
		t.Errorf("with no instance running: %v, %v", states, err)
	}
}

func TestAListingCountsWhatItsLimitLeavesOut(t *testing.T) {
	db := readtest.New(t)
	oneOfEachState(t, db)
	db.Exec(t, `UPDATE audit.dead_letters SET message = E'a\x1b[2J'`)
	for topic, want := range map[string]string{
		"commands": `RECORD REFUSED STATE REASON MESSAGE commands/0/1 2026-03-01T10:00:01Z retrying bad_framing a\u001b[2J 1 retrying: bad_framing 1 waiting: bad_framing`,
		"other":    "No dead letters match.",
	} {
		listing, err := Reader{Store: db.Store}.List(t.Context(), Criteria{Topic: []string{topic}}, OpenStates, Page{Limit: 1})
		readtest.Must(t, err)
		var out strings.Builder
		readtest.Must(t, listing.Print(&out))
		if got := strings.Join(strings.Fields(out.String()), " "); got != want {
			t.Errorf("got %s\nwant %s", got, want)
		}
	}
}
