// Package ledgertest gives a test a signed log on real Postgres, with no Kafka
// and no running auditsink, and the means to tamper with it.
package ledgertest

import (
	"crypto/rand"
	"maps"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Key is a signing key. Its public half is in Path + ".pub".
type Key struct {
	*ledger.Signer
	Path string
}

// NewKey generates a key.
func NewKey(t testing.TB) Key {
	t.Helper()
	path := filepath.Join(t.TempDir(), "key")
	_, err := ledger.GenerateKey(path, "auditsink")
	Must(t, err)
	signer, err := ledger.LoadSigner(path)
	Must(t, err)
	return Key{signer, path}
}

// Event returns a new event of a month of 2026. It has every kind of erasable
// field, and all that AlteredBundles changes.
func Event(month time.Month) *event.Event {
	id, at := uuid.New(), time.Date(2026, month, 15, 12, 0, 0, 123456000, time.UTC)
	return &event.Event{ID: id, Salt: []byte(rand.Text()[:ledger.SaltSize]), AuditEventV1: schemas.AuditEventV1{
		EventID: id.String(), EventTime: at, IngestedAt: at.Truncate(time.Second), Action: "CREATED", Service: "odd", Message: "Zürich",
		Source:     schemas.EventSource{Type: "USER", ID: "alice", Meta: schemas.Attributes{{Key: "IP_ADDRESS", Value: "192.0.2.1"}}},
		Target:     schemas.EventTarget{Type: "ACCOUNT", ID: id.String()},
		Detail:     schemas.Attributes{{Key: "amount", Value: "10"}, {Key: "none", Null: true}},
		KafkaTopic: "audit.commands.v1", Origin: schemas.OriginUnverified,
	}}
}

// Log is a migrated database whose store signs with Key.
type Log struct {
	T     *testing.T
	ID    uuid.UUID
	Key   Key
	Store *postgres.Store
	// DB connects as the superuser.
	DB *pgxpool.Pool
}

// New returns an empty log.
func New(t *testing.T) *Log {
	t.Helper()
	return NewAt(t, testenv.Database(t))
}

// NewAt is New in a given empty database.
func NewAt(t *testing.T, url string) *Log {
	t.Helper()
	l := &Log{T: t, Key: NewKey(t)}
	var err error
	l.Store, err = postgres.Open(t.Context(), &config.Settings{Database: config.Database{URL: url}})
	Must(t, err)
	t.Cleanup(l.Store.Close)
	Must(t, l.Store.Migrate(t.Context()))
	l.Store.SignWith(l.Key.Signer)
	l.DB, err = pgxpool.New(t.Context(), url)
	Must(t, err)
	t.Cleanup(l.DB.Close)
	l.ID = Column[uuid.UUID](l, `SELECT ledger_id FROM audit.installation`)[0]
	return l
}

// Exec runs SQL as the superuser.
func (l *Log) Exec(sql string, args ...any) {
	l.T.Helper()
	_, err := l.DB.Exec(l.T.Context(), sql, args...)
	Must(l.T, err)
}

// Column returns the one column of a query.
func Column[T any](l *Log, sql string, args ...any) []T {
	l.T.Helper()
	rows, _ := l.DB.Query(l.T.Context(), sql, args...)
	values, err := pgx.CollectRows(rows, pgx.RowTo[T])
	Must(l.T, err)
	return values
}

// Count returns the number of rows of `SELECT ... FROM from`.
func (l *Log) Count(from string) int {
	l.T.Helper()
	return Column[int](l, `SELECT count(*) FROM `+from)[0]
}

// AddBatch stores n events of a month as one batch, whose statement stays queued.
func (l *Log) AddBatch(month time.Month, n int) (events []*event.Event) {
	l.T.Helper()
	for range n {
		events = append(events, Event(month))
	}
	l.Write(events...)
	return events
}

// Write is AddBatch for given events.
func (l *Log) Write(events ...*event.Event) {
	l.T.Helper()
	_, incarnation, err := l.Store.Positions(l.T.Context())
	Must(l.T, err)
	batch := &postgres.Batch{Incarnation: incarnation, Time: time.Now()}
	for _, e := range events {
		batch.Verdicts = append(batch.Verdicts, event.Verdict{Event: e})
	}
	Must(l.T, l.Store.Write(l.T.Context(), batch))
}

// Sign returns a statement's text in this ledger, and its signature.
func (l *Log) Sign(statement ledger.Statement, by Key) (text string, signature []byte) {
	l.T.Helper()
	text, err := statement.Text(l.ID)
	Must(l.T, err)
	signature, err = by.SignStatement(text)
	Must(l.T, err)
	return text, signature
}

// Enqueue puts a statement in the sealer's queue.
func (l *Log) Enqueue(statement ledger.Statement, by Key) {
	l.T.Helper()
	var batchID *int64
	if statement.Batch != nil {
		batchID = &statement.Batch.ID
	}
	text, signature := l.Sign(statement, by)
	l.Exec(`INSERT INTO audit.ledger_queue (batch_id, statement, signature) VALUES ($1, $2, $3)`, batchID, text, signature)
}

// Replace overwrites an event's row, with no statement.
func (l *Log) Replace(e *event.Event) {
	l.T.Helper()
	l.Exec(`DELETE FROM audit.events WHERE event_id = $1`, e.ID)
	Must(l.T, pgx.BeginFunc(l.T.Context(), l.DB, func(tx pgx.Tx) error {
		return postgres.CopyEvents(l.T.Context(), tx, "audit.events", []*event.Event{e})
	}))
}

// Amend carries out an order on e and on its row, and queues the statement.
func (l *Log) Amend(e *event.Event, order event.Order) {
	l.T.Helper()
	order.Event, order.By = e.ID, uuid.New()
	ledger.Apply(&order, e)
	l.Replace(e)
	l.Enqueue(ledger.Statement{Amend: ledger.AmendOf(&order)}, l.Key)
	l.Exec(`INSERT INTO audit.amendments (amended_by, event_id, batch_id, fields, voided, in_archive) VALUES ($1, $2, $3, coalesce($4::text[], '{}'), $5, false)`,
		order.By, e.ID, e.BatchID, slices.Collect(maps.Keys(order.Fields)), order.Void)
}

// Seal appends all that is queued to the ledger, unchecked, and stores a checkpoint.
func (l *Log) Seal() *ledger.Checkpoint {
	l.T.Helper()
	l.Exec(`WITH queued AS (DELETE FROM audit.ledger_queue RETURNING *) INSERT INTO audit.ledger
		SELECT (SELECT count(*) FROM audit.ledger) + row_number() OVER (ORDER BY id) - 1, batch_id, statement, signature, '' FROM queued`)
	return l.Checkpoint(l.Key, 0)
}

// RehashTree recomputes the stored hashes of the ledger's tree from its statements.
func (l *Log) RehashTree() *ledger.Tree {
	l.T.Helper()
	tree := new(ledger.Tree)
	for seq, text := range Column[string](l, `SELECT statement FROM audit.ledger ORDER BY seq`) {
		l.Exec(`UPDATE audit.ledger SET hashes = $2 WHERE seq = $1`, seq, tree.AppendStatement(text))
	}
	return tree
}

// Checkpoint rehashes the tree, and signs and stores a checkpoint of it.
func (l *Log) Checkpoint(by Key, era int) *ledger.Checkpoint {
	l.T.Helper()
	c, err := by.SignCheckpoint(l.ID, era, l.RehashTree())
	Must(l.T, err)
	l.Exec(`INSERT INTO audit.checkpoints (size, signed_at, note) VALUES ($1, $2, $3)`, c.Size, c.Time, c.Note)
	return c
}

// AddStamp stores a time stamp, unchecked.
func (l *Log) AddStamp(c *ledger.Checkpoint, token []byte, at time.Time) {
	l.T.Helper()
	l.Exec(`INSERT INTO audit.stamps (size, stamped_at, note, token) VALUES ($1, $2, $3, $4)`, c.Size, at, c.Note, token)
}
