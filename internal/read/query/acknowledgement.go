package query

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Acknowledgement says that somebody has seen to an alert. It has only its time if its event has
// expired, or if the reader has a scope and it was not made within that very scope: the note of
// somebody who sees more could tell of other events.
type Acknowledgement struct {
	At      time.Time `json:"at"`
	EventID uuid.UUID `json:"eventId,omitzero"`
	By      string    `json:"by,omitempty"`
	Note    string    `json:"note,omitempty"`
	// Pending says that its event is queued, and not stored yet.
	Pending bool `json:"pending"`
	// Verified says that its event is stored, and that a trusted key has signed it.
	Verified bool `json:"verified"`
}

// Acknowledge records that the one who made the request has seen to an alert, unless somebody has.
// The note must be valid UTF-8 without U+0000, and may be empty.
func (a *Access) Acknowledge(ctx context.Context, store *postgres.Store, of *alert.Alert, note string) error {
	bare := alert.Acknowledgement(a.By, of.ID, map[string]string{"rule": of.Rule})
	e := a.Event("", http.StatusOK)
	e.Action, e.Target, e.Detail = bare.Action, bare.Target, append(e.Detail, bare.Detail...)
	if note != "" { // it is added here since Event would cut it
		e.Detail = append(e.Detail, schemas.Attribute{Key: "note", Value: note})
	}
	e.Detail.Sort()
	return store.AcknowledgeAlert(ctx, e)
}

func (r Reader) addAcknowledgements(ctx context.Context, tx pgx.Tx, alerts []*Alert) error {
	byID := map[uuid.UUID]*Alert{}
	var ids []uuid.UUID
	for _, a := range alerts {
		byID[a.ID], ids = a, append(ids, a.ID)
	}
	type row struct {
		Alert, Event uuid.UUID
		At           time.Time
		Queued       []byte
	}
	rows, _ := tx.Query(ctx, `SELECT alert_id, event_id, acknowledged_at, queued::text FROM audit.acknowledgements WHERE alert_id = ANY ($1)`, ids)
	found, err := pgx.CollectRows(rows, pgx.RowToStructByPos[row])
	if err != nil || len(found) == 0 {
		return err
	}
	ids = nil
	for _, row := range found {
		ids = append(ids, row.Event)
	}
	events, err := readUnscoped(ctx, tx, ids...)
	if err != nil {
		return err
	}
	stored := map[uuid.UUID]*event.Event{}
	for _, e := range events {
		stored[e.ID] = e
	}
	for _, row := range found {
		shown := &Acknowledgement{At: row.At.UTC()}
		var queued schemas.AuditEventV1
		// The table is not under the ledger, so a row cannot borrow the signature of just any event.
		if e := stored[row.Event]; e != nil && e.Action == alert.AcknowledgedAction && e.Target.ID == row.Alert.String() {
			shown.At, shown.Verified = e.EventTime.UTC(), event.Verified(&e.AuditEventV1)
			r.attribute(shown, row.Event, &e.AuditEventV1)
		} else if json.Unmarshal(row.Queued, &queued) == nil {
			shown.Pending = true
			r.attribute(shown, row.Event, &queued)
		}
		byID[row.Alert].Acknowledged, byID[row.Alert].Acknowledgement = true, shown
	}
	return nil
}

// attribute adds what the event of an acknowledgement says, if the reader may know that.
func (r Reader) attribute(a *Acknowledgement, id uuid.UUID, e *schemas.AuditEventV1) {
	if scope, _ := e.Detail.Get("scope"); r.Scope == nil || scope == r.Scope.Meant.Query {
		a.EventID, a.By = id, e.Source.ID
		a.Note, _ = e.Detail.Get("note")
	}
}
