package wordindex

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/words"
)

func TestLargeEventsAreReadInLittleMemory(t *testing.T) {
	f := fixture{lifecycletest.New(t), t}
	const count, keysEach = 40, 100_000 // 32 MB of keys
	var events []*event.Event
	own := map[int64]words.Key{}
	for i := range count {
		word := fmt.Sprint("word", i)
		e := lifecycletest.Event("ann", lifecycletest.Month(1).Add(time.Duration(i)*time.Second), "text="+strings.Repeat("a ", keysEach)+word)
		events, own[e.EventTime.UnixMicro()] = append(events, e), new(words.Tokenizer).AppendKeys(nil, word)[0]
	}
	f.WriteUnsealed(events...)
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := heap()
	f.view(func(tx pgx.Tx) error {
		return eachEvent(t.Context(), tx, "true", nil, func(e keyedEvent) error {
			if len(own) == count && heap()-before > 16<<20 {
				t.Error("all the events' keys are in memory at once")
			}
			if !slices.Contains(e.keys, own[e.time]) {
				t.Errorf("the event at %d lacks its word, or came twice", e.time)
			}
			delete(own, e.time)
			return nil
		})
	})
	if runtime.KeepAlive(events); len(own) > 0 {
		t.Errorf("%d events were not read", len(own))
	}
}
