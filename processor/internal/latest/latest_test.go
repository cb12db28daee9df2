package latest

import (
	"log/slog"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"
	"pgregory.net/rapid"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/sink/topics"
)

func TestTheNewestEventOfEachTargetIsChosenInAnyOrder(t *testing.T) {
	output, p := new(topics.Output), &Publisher{Log: slog.New(slog.DiscardHandler)}
	record := func(id byte, target string, second int64, amendedBy byte) *kgo.Record {
		e := &event.Event{Encoded: []byte{id}, AmendedBy: uuid.UUID{amendedBy}}
		e.EventID, e.Target.Type, e.Target.ID, e.EventTime = uuid.UUID{id}.String(), "CARD", target, time.Unix(second, 0)
		return output.Event(e)
	}
	records := []*kgo.Record{
		record(1, "a", 20, 0), record(2, "a", 10, 9), record(3, "b", 10, 0), record(4, "b", 10, 0), {Value: []byte("not an event")},
	}
	rapid.Check(t, func(t *rapid.T) {
		candidates, amended := p.newestByTarget(rapid.Permutation(records).Draw(t, "order"))
		newest := map[string]byte{}
		for _, e := range candidates {
			newest[e.Target] = e.ID[0]
		}
		if len(candidates) != 2 || newest["CARD/a"] != 1 || newest["CARD/b"] != 4 || len(amended) != 1 || amended[0].ID[0] != 2 {
			t.Fatalf("the newest are %v, and the amended %v", candidates, amended)
		}
	})
}
