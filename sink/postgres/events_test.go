package postgres

import (
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/schemas"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func migratedStore(t *testing.T) *Store {
	t.Helper()
	store := openStore(t, testenv.Database(t))
	must(t, store.Migrate(t.Context()))
	return store
}

func TestBothTablesOfEventsHaveJustTheListedColumns(t *testing.T) {
	store := migratedStore(t)
	want := []string{"batch_id", "salt", "erasures"}
	for _, c := range column.All {
		want = append(want, c.SQL)
	}
	slices.Sort(want)
	for _, table := range []string{"audit.events", "audit.loaded_events"} {
		var got []string
		must(t, store.pool.QueryRow(t.Context(), `SELECT array_agg(attname::text ORDER BY attname) FROM pg_attribute
			WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped`, table).Scan(&got))
		if !slices.Equal(got, want) {
			t.Errorf("%s has the columns\n%v, want\n%v", table, got, want)
		}
	}
}

func TestEveryColumnIsStoredUnderItsNameAndReadBack(t *testing.T) {
	store := migratedStore(t)
	e := &event.Event{BatchID: 7, Salt: make([]byte, ledger.SaltSize)}
	for i, c := range column.All {
		switch field := c.Of(&e.AuditEventV1).(type) {
		case *string:
			*field = c.SQL
		case *schemas.Attributes:
			*field = schemas.Attributes{{Key: "in", Value: c.SQL}}
		case *time.Time:
			*field = time.Date(2026, 1, 1+i, 0, 0, 0, 0, time.UTC)
		case *int32:
			*field = int32(i)
		case *int64:
			*field = int64(i)
		}
	}
	e.ID, e.Escaped, e.Voided = uuid.New(), []string{"escaped"}, true
	e.EventID = e.ID.String()

	must(t, store.Update(t.Context(), "test", func(tx pgx.Tx) error {
		must(t, CopyEvents(t.Context(), tx, "audit.loaded_events", []*event.Event{e}))
		rows, _ := tx.Query(t.Context(), `SELECT `+EventColumns+` FROM audit.loaded_events`)
		got, err := pgx.CollectOneRow(rows, ScanEvent)
		if !reflect.DeepEqual(got, e) {
			t.Errorf("read back\n%+v, want\n%+v", got, e)
		}
		var misplaced []string
		must(t, tx.QueryRow(t.Context(), `SELECT array_agg(key) FROM audit.loaded_events e, jsonb_each(to_jsonb(e))
			WHERE pg_catalog.jsonb_typeof(value) IN ('string', 'object') AND key NOT IN ('event_id', 'event_time', 'ingested_at', 'salt')
			AND coalesce(value ->> 'in', value #>> '{}') <> key`).Scan(&misplaced))
		if len(misplaced) > 0 {
			t.Errorf("the columns %v hold another field's value", misplaced)
		}
		return err
	}))
}
