package testenv_test

import (
	"errors"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestDatabaseIsUTF8AndDroppedDespiteOpenSessions(t *testing.T) {
	var url string
	var conn *pgx.Conn
	if !t.Run("use", func(t *testing.T) {
		url = testenv.Database(t)
		var err error
		if conn, err = pgx.Connect(t.Context(), url); err != nil {
			t.Fatal(err)
		}
		if got := conn.PgConn().ParameterStatus("server_encoding"); got != "UTF8" {
			t.Errorf("encoding is %s", got)
		}
	}) {
		return
	}
	defer func() { _ = conn.Close(t.Context()) }()

	const noSuchDatabase = "3D000"
	_, err := pgx.Connect(t.Context(), url)
	if refusal, ok := errors.AsType[*pgconn.PgError](err); !ok || refusal.Code != noSuchDatabase {
		t.Fatalf("connecting after the test gave %v", err)
	}
}
