package wordindex

import (
	"context"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv/lifecycletest"
	"github.com/auditsink/auditsink/sink/follow"
)

// interrupted is a transaction that calls a function before it writes a part of a segment.
type interrupted struct {
	pgx.Tx
	beforeCopy func()
}

func (tx interrupted) CopyFrom(ctx context.Context, table pgx.Identifier, columns []string, rows pgx.CopyFromSource) (int64, error) {
	if table[1] == "word_times" {
		tx.beforeCopy()
	}
	return tx.Tx.CopyFrom(ctx, table, columns, rows)
}

func TestAStepNeitherHoldsUpARedactionNorLosesOne(t *testing.T) {
	f := fixture{lifecycletest.New(t), t}
	e := lifecycletest.Event("ann", lifecycletest.Month(1), "name=Annabel", "town=Odense")
	f.Write(e)
	f.catchUp(1)
	f.Redact(e, "detail.name", "")
	follower := Follower()
	follower.Handle = func(ctx context.Context, tx pgx.Tx, after int64, batches []follow.Batch) error {
		return handle(ctx, interrupted{tx, sync.OnceFunc(func() {
			f.Exec(`SELECT FROM audit.amendments FOR UPDATE NOWAIT`)
			f.Redact(e, "detail.town", "")
		})}, after, batches)
	}
	_, err := follower.Step(t.Context(), f.Store)
	f.Must(err)
	f.Assert(`(SELECT count(*) = 1 FROM (` + Behind + `) b)`)
	if f.catchUp(1); f.stored("annabel") || f.stored("odense") {
		t.Error("an erased value is still in the index")
	}
	f.wantSound()
}
