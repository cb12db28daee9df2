// Package readtest gives the tests of internal/read a migrated database, and
// puts rows into it directly, without Kafka or the binary.
package readtest

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/rules/protect"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// DB is a new database with the current schema.
type DB struct {
	*postgres.Store
	Settings *config.Settings
}

// New returns a database that is dropped after the test.
func New(t testing.TB) *DB {
	t.Helper()
	settings := &config.Settings{Database: config.Database{URL: testenv.Database(t)}, Kafka: config.Kafka{TransactionTimeout: time.Minute}}
	store, err := postgres.Open(t.Context(), settings)
	Must(t, err)
	t.Cleanup(store.Close)
	Must(t, store.Migrate(t.Context()))
	return &DB{store, settings}
}

// Must ends the test if there is an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Exec runs one statement.
func (db *DB) Exec(t testing.TB, sql string, args ...any) {
	t.Helper()
	Must(t, db.Update(t.Context(), "run a test's statement", func(tx pgx.Tx) error {
		_, err := tx.Exec(t.Context(), sql, args...)
		return err
	}))
}

// Column returns the single column of a statement's rows.
func Column[T any](t testing.TB, db *DB, sql string, args ...any) (values []T) {
	t.Helper()
	Must(t, db.Update(t.Context(), "run a test's query", func(tx pgx.Tx) (err error) {
		rows, _ := tx.Query(t.Context(), sql, args...)
		values, err = pgx.CollectRows(rows, pgx.RowTo[T])
		return err
	}))
	return values
}

// Time parses RFC 3339, and panics on anything else.
func Time(text string) time.Time {
	at, err := time.Parse(time.RFC3339, text)
	if err != nil {
		panic(err)
	}
	return at
}

// Event returns an event in which the customer cust-1 viewed an account.
func Event(accountID string, at time.Time) *event.Event {
	id := uuid.New()
	return &event.Event{ID: id, Salt: make([]byte, ledger.SaltSize), AuditEventV1: schemas.AuditEventV1{
		EventID: id.String(), EventTime: at, IngestedAt: at, Action: "VIEWED", KafkaTopic: "commands", Origin: "unverified",
		Source: schemas.EventSource{Type: "CUSTOMER", ID: "cust-1"}, Target: schemas.EventTarget{Type: "ACCOUNT", ID: accountID},
	}}
}

// Insert stores events as they are. They are not in the ledger.
func (db *DB) Insert(t testing.TB, events ...*event.Event) {
	t.Helper()
	var times []time.Time
	for _, e := range events {
		times = append(times, e.EventTime)
	}
	db.Exec(t, `SELECT audit.ensure_partition(month) FROM (SELECT DISTINCT date_trunc('month', unnest($1::timestamptz[]), 'UTC')) AS months (month)`, times)
	Must(t, db.Update(t.Context(), "insert a test's events", func(tx pgx.Tx) error {
		return postgres.CopyEvents(t.Context(), tx, "audit.events", events)
	}))
	db.Exec(t, `INSERT INTO audit.event_ids (event_id, event_time, fingerprint) SELECT event_id, event_time, '' FROM audit.events ON CONFLICT DO NOTHING`)
}

// InsertLetter stores a dead letter, without its key and headers.
func (db *DB) InsertLetter(t testing.TB, d *event.DeadLetter) {
	t.Helper()
	db.Exec(t, `INSERT INTO audit.dead_letters (record_id, kafka_topic, kafka_partition, kafka_offset, refused_at, reason, message, state, form, value, headers)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, '[]')`, d.RecordID, d.Topic, d.Partition, d.Offset, d.RefusedAt, d.Reason, d.Message, d.State, d.Form, d.Value)
}

// TakeOwnEvents removes the own events from the outbox, and returns them, oldest first.
func (db *DB) TakeOwnEvents(t testing.TB) []schemas.AuditEventV1 {
	t.Helper()
	return Column[schemas.AuditEventV1](t, db, `WITH taken AS (DELETE FROM audit.outbox WHERE request ? 'event' RETURNING *)
		SELECT request -> 'event' FROM taken ORDER BY id`)
}

// Policy returns field rules that encrypt detail.email under a new key, and the path of that key.
func Policy(t testing.TB) (*protect.Policy, string) {
	t.Helper()
	keyFile, rules := filepath.Join(t.TempDir(), "field.key"), filepath.Join(t.TempDir(), "rules.yaml")
	_, err := protect.GenerateKey(keyFile)
	Must(t, err)
	keys, err := protect.LoadKeys([]string{keyFile})
	Must(t, err)
	Must(t, os.WriteFile(rules, []byte("version: 1\nfields:\n  encrypt: [detail.email]\n"), 0o600))
	policy, err := protect.Load([]string{"bank", rules}, keys)
	Must(t, err)
	return policy, keyFile
}

// WithEmail sets the event's detail to one address, encrypted under the policy.
func WithEmail(t testing.TB, e *event.Event, policy *protect.Policy, address string) *event.Event {
	t.Helper()
	e.Detail = schemas.Attributes{{Key: "email", Value: address}}
	Must(t, policy.Encrypt(e, policy.Strip(e)))
	return e
}
