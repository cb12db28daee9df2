// Package lifecycletest gives the tests of archive, retention and redact an
// audit log in a real Postgres, without the binary or Kafka. It stands in for a
// running instance: it stores events, applies queued requests and seals.
package lifecycletest

import (
	"context"
	"encoding/json"
	"flag"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Main is testenv.Main, with a fixed seed for property tests unless -rapid.seed gives another.
func Main(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // fails only in a package that has no property test
	testenv.Main(m)
}

// Log is a migrated database with a signing key, and an archive in an empty folder.
type Log struct {
	Settings *config.Settings
	Store    *postgres.Store
	DB       *pgxpool.Pool
	Signer   *ledger.Signer
	// ID is the ledger's.
	ID uuid.UUID

	t    testing.TB
	mu   sync.Mutex // guards tree and era
	tree ledger.Tree
	era  int
}

// New returns an empty log that is removed after the test.
func New(t testing.TB) *Log {
	t.Helper()
	s := &config.Settings{Database: config.Database{URL: testenv.Database(t)}}
	s.Kafka.TransactionTimeout = time.Minute
	s.Ledger.SigningKeyFile = filepath.Join(t.TempDir(), "key")
	s.Archive = config.Archive{URL: t.TempDir(), MaxEvents: 100_000, MaxBytes: 64 << 20, MaxAge: time.Hour}
	l := &Log{Settings: s, t: t}
	_, err := ledger.GenerateKey(s.Ledger.SigningKeyFile, "auditsink")
	l.Must(err)
	l.connect()
	return l
}

// connect opens the database of the settings, and migrates it.
func (l *Log) connect() {
	t, s := l.t, l.Settings
	t.Helper()
	var err error
	l.Signer, err = ledger.LoadSigner(s.Ledger.SigningKeyFile)
	l.Must(err)
	l.Store, err = postgres.Open(t.Context(), s)
	l.Must(err)
	t.Cleanup(l.Store.Close)
	l.Must(l.Store.Migrate(t.Context()))
	l.Store.SignWith(l.Signer)
	l.DB, err = pgxpool.New(t.Context(), s.Database.URL)
	l.Must(err)
	t.Cleanup(l.DB.Close)
	l.Must(l.DB.QueryRow(t.Context(), `SELECT ledger_id FROM audit.installation`).Scan(&l.ID))
	l.Store.TrustLedger(l.ID, l.Signer.Public)
}

// Month returns the start of the month that is so many months before this one.
func Month(ago int) time.Time {
	year, month, _ := time.Now().UTC().Date()
	return time.Date(year, month-time.Month(ago), 1, 0, 0, 0, 0, time.UTC)
}

// Event returns an event in which a customer views the account "acc-of-CUSTOMER".
// Each detail has the form KEY=VALUE.
func Event(customer string, at time.Time, detail ...string) *event.Event {
	e := &event.Event{ID: uuid.New()}
	e.EventID, e.EventTime, e.IngestedAt = e.ID.String(), at, event.Now()
	e.Source = schemas.EventSource{Type: "CUSTOMER", ID: customer}
	e.Target = schemas.EventTarget{Type: "ACCOUNT", ID: "acc-of-" + customer}
	e.Action, e.Category, e.Severity = "VIEWED", "access", "info"
	e.Origin, e.KafkaTopic, e.SchemaID = schemas.OriginUnverified, "commands", 1
	for _, pair := range detail {
		key, value, _ := strings.Cut(pair, "=")
		e.Detail = append(e.Detail, schemas.Attribute{Key: key, Value: value})
	}
	e.Detail.Sort()
	return e
}

// Write stores the events as one batch, and seals it.
func (l *Log) Write(events ...*event.Event) {
	l.t.Helper()
	l.WriteUnsealed(events...)
	l.Seal()
}

// WriteUnsealed stores the events as one batch, and leaves its statement in the queue.
func (l *Log) WriteUnsealed(events ...*event.Event) {
	l.t.Helper()
	verdicts := make([]event.Verdict, len(events))
	for i, e := range events {
		verdicts[i].Event = e
	}
	l.Must(l.write(l.t.Context(), event.Now(), verdicts))
}

// WriteDeadLetter stores a dead letter that was refused at the given time.
func (l *Log) WriteDeadLetter(value string, at time.Time) {
	l.t.Helper()
	l.Must(l.write(l.t.Context(), at, []event.Verdict{{
		At:      event.Coordinates{RecordID: uuid.New(), Topic: "commands"},
		Record:  &kgo.Record{Value: []byte(value)},
		Refusal: schemas.Refuse(schemas.ReasonInvalidField, "refused by a test"),
	}}))
}

func (l *Log) write(ctx context.Context, at time.Time, verdicts []event.Verdict) error {
	_, incarnation, err := l.Store.Positions(ctx)
	if err != nil {
		return err
	}
	return l.Store.Write(ctx, &postgres.Batch{Incarnation: incarnation, Verdicts: verdicts, Time: at})
}

// Seal appends the queued statements to the ledger, and signs a checkpoint.
func (l *Log) Seal() {
	l.t.Helper()
	l.Must(l.seal(l.t.Context()))
}

func (l *Log) seal(ctx context.Context) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.Store.Update(ctx, "seal", func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, `SELECT id, statement FROM audit.ledger_queue ORDER BY id`)
		queue, err := pgx.CollectRows(rows, pgx.RowToStructByPos[struct {
			ID   int64
			Text string
		}])
		if err != nil || len(queue) == 0 {
			return err
		}
		var batch pgx.Batch
		for _, q := range queue {
			seq := l.tree.Size()
			batch.Queue(`WITH q AS (DELETE FROM audit.ledger_queue WHERE id = $1 RETURNING *)
				INSERT INTO audit.ledger (seq, batch_id, statement, signature, hashes) SELECT $2, batch_id, statement, signature, $3 FROM q`,
				q.ID, seq, l.tree.AppendStatement(q.Text))
		}
		c, err := l.Signer.SignCheckpoint(l.ID, l.era, &l.tree)
		if err != nil {
			return err
		}
		batch.Queue(`INSERT INTO audit.checkpoints (size, signed_at, note) VALUES ($1, $2, $3)`, c.Size, c.Time, c.Note)
		return tx.SendBatch(ctx, &batch).Close()
	})
}

// ApplyRequests stores the own events that wait in the outbox, applies their orders, and seals.
func (l *Log) ApplyRequests() {
	l.t.Helper()
	l.Must(l.applyRequests(l.t.Context()))
}

func (l *Log) applyRequests(ctx context.Context) error {
	if err := l.storeRequests(ctx); err != nil {
		return err
	}
	return l.seal(ctx)
}

func (l *Log) storeRequests(ctx context.Context) error {
	_, err := l.Store.DrainOutbox(ctx, func(requests [][]byte) ([][]byte, error) {
		verdicts := make([]event.Verdict, len(requests))
		for i, text := range requests {
			var r event.Request
			if err := json.Unmarshal(text, &r); err != nil {
				return nil, err
			}
			e := &event.Event{AuditEventV1: *r.Event, ID: uuid.MustParse(r.Event.EventID)}
			e.IngestedAt, e.Origin, e.KafkaTopic = event.Now(), schemas.OriginAuditsink, "internal"
			verdicts[i] = event.Verdict{
				At: event.Coordinates{RecordID: uuid.New(), Topic: "internal"}, Record: &kgo.Record{Value: text}, Event: e, Redaction: r.Redaction,
			}
			summary, err := ledger.Summarise(l.ID, &r)
			if err != nil {
				return nil, err
			}
			if kind, _ := event.KindOf(e.Action); kind.Order {
				verdicts[i].Summary, verdicts[i].Signatures = summary.Text(), r.Signatures
			}
		}
		return nil, l.write(ctx, event.Now(), verdicts)
	})
	return err
}

// StartInstance calls ApplyRequests in the background until the test ends.
func (l *Log) StartInstance() {
	var running sync.WaitGroup
	l.t.Cleanup(running.Wait)
	running.Go(func() {
		for ctx := l.t.Context(); ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
			if err := l.applyRequests(context.WithoutCancel(ctx)); err != nil {
				l.t.Errorf("apply requests: %v", err)
				return
			}
		}
	})
}

// Redact removes the value of a stored event's field, or replaces it if
// correction is not empty. It does not touch the archive.
func (l *Log) Redact(e *event.Event, path, correction string) {
	l.t.Helper()
	l.RedactUnsealed(e, path, correction)
	l.Seal()
}

// RedactUnsealed is Redact, and leaves the statements in the queue.
func (l *Log) RedactUnsealed(e *event.Event, path, correction string) {
	l.t.Helper()
	order := &event.Order{Fields: map[string]*event.Correction{path: nil}}
	if correction != "" {
		salt := uuid.New()
		order.Fields[path] = &event.Correction{Value: correction, Salt: salt[:]}
	}
	l.amend(e, order)
}

// Void voids a stored event. It does not touch the archive.
func (l *Log) Void(e *event.Event) {
	l.t.Helper()
	l.amend(e, &event.Order{Void: true})
	l.Seal()
}

func (l *Log) amend(e *event.Event, order *event.Order) {
	l.t.Helper()
	order.Event, order.Batch = e.ID, e.BatchID
	action, targetType, targetID, detail := order.Describe()
	own := event.Own(event.Operator("dpo"), action, targetType, targetID, detail)
	order.By = uuid.MustParse(own.EventID)
	text, err := json.Marshal(order)
	l.Must(err)
	l.Exec(`SELECT audit.order_redaction($1, $2, $3)`, event.RequestVersion, own, string(text))
	l.Must(l.storeRequests(l.t.Context()))
}

// DropMonth drops a month of events whether or not it is archived, and seals the drop statement.
func (l *Log) DropMonth(from time.Time) {
	l.t.Helper()
	ctx := l.t.Context()
	l.Exec(`INSERT INTO audit.retention_policy (keep, unarchived) VALUES ('1 day', true) ON CONFLICT DO NOTHING`)
	drop := &ledger.Drop{From: from, To: from.AddDate(0, 1, 0)}
	l.Must(l.DB.QueryRow(ctx, `SELECT before_batch, archived FROM audit.drop_month($1, NULL)`, from).Scan(&drop.BeforeBatch, &drop.Archived))
	l.State(ledger.Statement{Drop: drop})
}

// State signs a statement, and seals it.
func (l *Log) State(s ledger.Statement) {
	l.t.Helper()
	var batch pgx.Batch
	l.Must(l.Store.QueueStatement(&batch, l.ID, s))
	l.Must(l.DB.SendBatch(l.t.Context(), &batch).Close())
	l.Seal()
}

// Must ends the test on an error.
func (l *Log) Must(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatal(err)
	}
}

// Exec runs SQL as the schema's owner.
func (l *Log) Exec(sql string, args ...any) {
	l.t.Helper()
	_, err := l.DB.Exec(l.t.Context(), sql, args...)
	l.Must(err)
}

// Assert ends the test unless an SQL expression, or a query of one boolean, is true.
func (l *Log) Assert(condition string, args ...any) {
	l.t.Helper()
	var ok bool
	if l.Must(l.DB.QueryRow(l.t.Context(), "SELECT ("+condition+") IS TRUE", args...).Scan(&ok)); !ok {
		l.t.Fatalf("not true: %s %v", condition, args)
	}
}

// WantError fails the test unless err's message contains part.
func WantError(t testing.TB, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got error %v, want one that says %q", err, part)
	}
}
