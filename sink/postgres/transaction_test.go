package postgres

import (
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestALookUpRunsWithoutJITAndLeavesTheSessionAsItWas(t *testing.T) {
	conn, err := pgx.Connect(t.Context(), testenv.Database(t)+"&jit=on")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close(t.Context()) }()
	var during, after string
	batch := newLookUp()
	batch.Queue(`SHOW jit`).QueryRow(func(row pgx.Row) error { return row.Scan(&during) })
	if err = conn.SendBatch(t.Context(), batch).Close(); err == nil {
		err = conn.QueryRow(t.Context(), `SHOW jit`).Scan(&after)
	}
	if err != nil || during != "off" || after != "on" {
		t.Errorf("jit is %q during the look-up and %q after it, with %v", during, after, err)
	}
}
