package wordindex

import (
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/ops/traffic"
	"github.com/auditsink/auditsink/schemas"
)

func attributes(values map[string]string) (a schemas.Attributes) {
	for key, value := range values {
		a = append(a, schemas.Attribute{Key: key, Value: value})
	}
	a.Sort()
	return a
}

func orEmpty(text *string) string {
	if text == nil {
		return ""
	}
	return *text
}

// BenchmarkIndex indexes the bank load. The time is that of this process and of Postgres together.
func BenchmarkIndex(b *testing.B) {
	const events, batchEvents = 2 * stepEvents, 5000
	f := fixture{lifecycletest.New(b), b}
	var batch []*event.Event
	at := lifecycletest.Month(1)
	for c := range traffic.Commands(traffic.Options{Count: events, Targets: events}) {
		at = at.Add(time.Second)
		e := lifecycletest.Event(orEmpty(c.Source.ID), at)
		e.Target.ID, e.Message, e.TraceID, e.SpanID = orEmpty(c.Target.ID), orEmpty(c.Message), orEmpty(c.TraceID), orEmpty(c.SpanID)
		e.Source.Meta, e.Target.Meta, e.Detail = attributes(c.Source.Meta), attributes(c.Target.Meta), attributes(c.Detail)
		if batch = append(batch, e); len(batch) == batchEvents {
			f.WriteUnsealed(batch...)
			batch = nil
		}
	}
	for b.Loop() {
		b.StopTimer()
		f.Exec(`DELETE FROM audit.followers; TRUNCATE audit.word_segments CASCADE`)
		b.StartTimer()
		f.catchUp(stepEvents)
	}
	var bytes float64
	f.Must(f.DB.QueryRow(b.Context(), `SELECT pg_total_relation_size('audit.word_postings') + pg_total_relation_size('audit.word_times')`).Scan(&bytes))
	b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N)/events, "µs/event")
	b.ReportMetric(bytes/events, "bytes/event")
	f.wantSound()
}
