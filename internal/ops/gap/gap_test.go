package gap

import (
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/opstest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// queued returns the own events in the outbox.
func queued(t *testing.T, s opstest.Servers) (events []schemas.AuditEventV1) {
	t.Helper()
	if err := s.Store.View(t.Context(), "read the outbox", func(tx pgx.Tx) (err error) {
		rows, _ := tx.Query(t.Context(), `SELECT request->'event' FROM audit.outbox`)
		events, err = pgx.CollectRows(rows, pgx.RowTo[schemas.AuditEventV1])
		return err
	}); err != nil {
		t.Fatal(err)
	}
	return events
}

func TestAGapIsAcceptedOnceAndOnlyWithAReason(t *testing.T) {
	for name, c := range map[string]struct {
		start, next, end int64
		listed, detail   string
	}{
		"deleted":   {5, 2, 8, "commands/0: offsets 2 to 4 were deleted", `{"firstOffset":"2","lastOffset":"4","reason":"ticket 7","topicId":"ID","truncated":"false"}`},
		"truncated": {0, 6, 3, "commands/0: offsets 3 to 5 were read", `{"firstOffset":"3","lastOffset":"5","reason":"ticket 7","topicId":"ID","truncated":"true"}`},
	} {
		t.Run(name, func(t *testing.T) {
			s := opstest.Start(t, c.start, c.next, c.end)
			accept := func(reason string) (string, error) {
				var out strings.Builder
				err := Accept(t.Context(), s.Settings, s.Client, s.Store, event.Operator("alice"), reason, &out)
				return out.String(), err
			}
			if out, err := accept(""); err == nil || !strings.HasPrefix(out, c.listed) || len(queued(t, s)) > 0 {
				t.Fatalf("without a reason: got %q, %v", out, err)
			}

			out, err := accept("ticket 7")
			if again, err := accept("ticket 8"); again != "There is no gap.\n" || err != nil {
				t.Errorf("the second time: got %q, %v", again, err)
			}
			events := queued(t, s)
			if err != nil || len(events) != 1 {
				t.Fatalf("got %q, %v, and the events %+v", out, err, events)
			}
			e := events[0]
			detail := strings.Replace(string(e.Detail.AppendJSON(nil)), s.Log.TopicID.String(), "ID", 1)
			if e.Action != "AUDITSINK_GAP_ACCEPTED" || e.Severity != "critical" || e.Source.ID != "alice" || e.Target.ID != "commands/0" ||
				detail != c.detail || !strings.Contains(out, e.EventID) {
				t.Errorf("got %q and the event %+v", out, e)
			}
		})
	}
}
