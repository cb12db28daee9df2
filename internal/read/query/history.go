package query

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/evidence/bundle"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// ErrNoEvent is returned for an id that no stored event in the reader's scope has.
var ErrNoEvent = errors.New("there is no such event")

// The values of Proof.Status.
const (
	Unsealed = "unsealed"
	Sealed   = "sealed"
	Mismatch = "mismatch"
)

// Proof says whether an event's hashes lead to the newest checkpoint.
type Proof struct {
	Status string `json:"status"`
	// SignatureChecked says that a trusted key has signed that checkpoint. Without it, Sealed is
	// only the database's word.
	SignatureChecked bool `json:"signatureChecked"`
	// Checkpoint is the first checkpoint that covered the event, if it is sealed.
	Checkpoint *Checkpoint `json:"checkpoint,omitempty"`
}

// Checkpoint identifies a checkpoint of the ledger.
type Checkpoint struct {
	Size     int64     `json:"size"`
	SignedAt time.Time `json:"signedAt"`
}

// Amendment is a redaction or a voiding, with the event that records it.
type Amendment struct {
	EventID uuid.UUID `json:"eventId"`
	At      time.Time `json:"at"`
	By      string    `json:"by,omitempty"`
	Reason  string    `json:"reason,omitempty"`
	Fields  []string  `json:"fields"`
	Voided  bool      `json:"voided"`
	// Verified says that By has signed the order.
	Verified bool `json:"verified"`
}

// History is an event, and what has become of it since it was stored.
type History struct {
	Event
	Proof      Proof       `json:"proof"`
	Amendments []Amendment `json:"amendments"`
}

// Identify returns the id of the one event that has the given id, as its own or from its
// producer. services may be empty.
func (r Reader) Identify(ctx context.Context, id string, services []string) (found uuid.UUID, err error) {
	s := &Search{Filter: filter.Filter{Event: []string{id}, Service: services}}
	if err := r.Resolve(ctx, s, ""); err != nil {
		return found, err
	}
	err = r.view(ctx, "find an event", func(tx pgx.Tx) error {
		events, err := postgres.IdentifyEvents(ctx, tx, s.selection)
		if err != nil || len(events) == 0 {
			return cmp.Or(err, ErrNoEvent)
		}
		found = events[0].ID
		return s.selection.Events[0].Ambiguity(events)
	})
	return found, err
}

// Get reads an event with its history, and writes its evidence bundle. The bundle is
// complete only if the proof's status is Sealed.
func (r Reader) Get(ctx context.Context, id uuid.UUID, evidence io.Writer) (*History, error) {
	selection, err := r.selectByID(id)
	if err != nil {
		return nil, err
	}
	h, where := new(History), selection.Where()
	return h, r.view(ctx, "read an event", func(tx pgx.Tx) error {
		e, err := readOne(ctx, tx, where)
		if errors.Is(err, pgx.ErrNoRows) {
			return ErrNoEvent
		} else if err != nil {
			return err
		}
		t, err := readTemplates(ctx, tx)
		if err != nil {
			return err
		}
		h.Event = r.present(e, t)
		if h.Amendments, err = r.amendments(ctx, tx, id); err != nil {
			return err
		}
		h.Proof, err = r.prove(ctx, tx, where, e.BatchID, evidence)
		return err
	})
}

func readOne(ctx context.Context, tx pgx.Tx, where *filter.Where) (*event.Event, error) {
	rows, _ := tx.Query(ctx, new(Search).sql(where, 0), where.Args...)
	return pgx.CollectOneRow(rows, scanEvent)
}

func (r Reader) prove(ctx context.Context, tx pgx.Tx, where *filter.Where, batchID int64, evidence io.Writer) (Proof, error) {
	counts, err := r.writeBundle(ctx, tx, where, evidence)
	_, malformed := errors.AsType[*postgres.MalformedError](err)
	switch {
	case malformed, errors.Is(err, bundle.ErrMismatch), errors.Is(err, postgres.ErrLedgerDamaged):
		return Proof{Status: Mismatch}, nil
	case errors.Is(err, bundle.ErrNoCheckpoint), err == nil && counts.Proven == 0:
		return Proof{Status: Unsealed}, nil
	case err != nil:
		return Proof{}, err
	}
	newest, err := postgres.LastCheckpoint(ctx, tx)
	if err != nil {
		return Proof{}, err
	}
	checked := len(r.LedgerKeys) > 0
	if _, err := r.LedgerKeys.OpenCheckpoint(newest); checked && err != nil {
		return Proof{Status: Mismatch}, nil
	}
	c := new(Checkpoint)
	err = tx.QueryRow(ctx, `SELECT size, signed_at FROM audit.checkpoints
		WHERE size > (SELECT min(seq) FROM audit.ledger WHERE batch_id = $1) ORDER BY size, checkpoint_id LIMIT 1`, batchID).Scan(&c.Size, &c.SignedAt)
	c.SignedAt = c.SignedAt.UTC()
	return Proof{Sealed, checked, c}, err
}

// amendments goes by the ledger's statements, on which the proof's status depends too. An edit of
// audit.amendments thus neither adds one nor hides one. That table only gives the time of an
// amendment whose own event has expired.
func (r Reader) amendments(ctx context.Context, tx pgx.Tx, id uuid.UUID) ([]Amendment, error) {
	rows, _ := tx.Query(ctx, `SELECT statement FROM audit.ledger WHERE `+postgres.Amends+` = $1
		UNION SELECT statement FROM audit.ledger_queue WHERE `+postgres.Amends+` = $1`, id.String())
	texts, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return nil, err
	}
	list := []Amendment{}
	for _, text := range texts {
		s, err := ledger.ParseStatement(text)
		if err != nil || s.Amend == nil {
			continue // `verify` reports it
		}
		a := Amendment{EventID: s.Amend.By, Voided: s.Amend.Void, Fields: slices.AppendSeq([]string{}, maps.Keys(s.Amend.Fields))}
		// This is the order of audit.amendments.fields, and of any jsonb's keys.
		slices.SortFunc(a.Fields, func(x, y string) int { return cmp.Or(len(x)-len(y), cmp.Compare(x, y)) })
		if err := r.describe(ctx, tx, &a); err != nil {
			return nil, err
		}
		list = append(list, a)
	}
	slices.SortFunc(list, func(a, b Amendment) int {
		return cmp.Or(a.At.Compare(b.At), slices.Compare(a.EventID[:], b.EventID[:]))
	})
	return list, nil
}

// describe adds what the amendment's own event says, or only its time if that event has expired or
// is outside the scope.
func (r Reader) describe(ctx context.Context, tx pgx.Tx, a *Amendment) error {
	selection, err := r.selectByID(a.EventID)
	if err != nil {
		return err
	}
	record, err := readOne(ctx, tx, selection.Where())
	if errors.Is(err, pgx.ErrNoRows) {
		err = tx.QueryRow(ctx, `SELECT coalesce((SELECT event_time FROM audit.event_ids WHERE event_id = $1),
			(SELECT applied_at FROM audit.amendments WHERE amended_by = $1), 'epoch')`, a.EventID).Scan(&a.At)
	} else if err == nil {
		a.At, a.By, a.Verified = record.EventTime, record.Source.ID, event.Verified(&record.AuditEventV1)
		a.Reason, _ = record.Detail.Get("reason")
	}
	a.At = a.At.UTC()
	return err
}
