package wordindex

import (
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/sink/postgres"
)

func TestEachDutyHasTheRightsThatItNeedsOfTheIndex(t *testing.T) {
	f := fixture{lifecycletest.New(t), t}
	as := func(duty postgres.Duty) fixture {
		log, _ := f.As(duty)
		return fixture{log, t}
	}
	writer, old := as(postgres.Writer), lifecycletest.Month(3)
	ann, bob := lifecycletest.Event("ann", old, "name=Annabel"), lifecycletest.Event("bob", old.AddDate(0, 0, 1), "name=Robert")
	f.Write(ann)
	f.Write(bob)
	writer.catchUp(1)
	f.Redact(ann, "detail.name", "")
	writer.catchUp(1)
	for _, reader := range []fixture{writer, as(postgres.Reader), as(postgres.Redactor), as(postgres.Analyst)} {
		reader.want("robert", bob)
		reader.want("annabel")
		reader.wantSound()
	}
	f.Must(writer.Store.Update(t.Context(), "drop a month", func(tx pgx.Tx) error { return DropMonth(t.Context(), tx, old, old.AddDate(0, 1, 0)) }))
	if f.stored("robert") {
		t.Error("a dropped value is still in the index")
	}
}
