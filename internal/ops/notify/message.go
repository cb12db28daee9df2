package notify

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/read/ocsf"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/sink/postgres"
)

const (
	formatJSON  = "json"
	formatSlack = "slack"
	formatOCSF  = "ocsf"
)

// formats give the body of a request, from an alert and the event that stores it.
var formats = map[string]func(*alert.Alert, *event.Event) any{
	formatJSON:  func(a *alert.Alert, _ *event.Event) any { return payload{"alert.fired", a.FiredAt, a} },
	formatSlack: func(a *alert.Alert, _ *event.Event) any { return toSlack(a) },
	formatOCSF: func(_ *alert.Alert, e *event.Event) any {
		return ocsf.Convert(query.Event{AuditEventV1: &e.AuditEventV1}, nil)
	},
}

// payload has the structure that Standard Webhooks recommends.
type payload struct {
	Type      string       `json:"type"`
	Timestamp time.Time    `json:"timestamp"`
	Data      *alert.Alert `json:"data"`
}

// withheldError says why an alert is not sent. It stays in the queue, where it is seen, and the cause may pass:
// a key can be added to --trusted-keys, and a row put back.
type withheldError string

func (e withheldError) Error() string { return "it was not sent, as " + string(e) }

// message returns the body for an alert. It is made from the very row that was compared with the ledger,
// so nothing that the database's administrator wrote goes out under our signature.
func (s *sender) message(ctx context.Context, d *delivery) ([]byte, error) {
	var e *event.Event
	err := s.store.View(ctx, "read an alert", func(tx pgx.Tx) (err error) {
		rows, _ := tx.Query(ctx, `SELECT `+postgres.EventColumns+` FROM audit.events WHERE event_id = $1 AND event_time = $2`, d.ID, d.FiredAt)
		e, err = pgx.CollectOneRow(rows, postgres.ScanEvent)
		return err
	})
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, withheldError("its event is no longer stored")
	} else if _, malformed := errors.AsType[*postgres.MalformedError](err); malformed {
		return nil, errNotAnAlert
	} else if err != nil {
		return nil, err
	}
	a, ok := alert.FromEvent(&e.AuditEventV1)
	if !ok {
		return nil, errNotAnAlert
	}
	if signed, err := s.store.SignedByInstance(ctx, e); err != nil {
		return nil, err
	} else if !signed {
		return nil, withheldError("no trusted key has signed it as Postgres has it: run `auditsink verify`")
	}
	body, err := json.Marshal(formats[s.Format](a, e))
	if err != nil {
		return nil, errNotAnAlert // as with a time outside the years that JSON has
	}
	return body, nil
}

const errNotAnAlert = withheldError("its event is no alert that this auditsink writes: run `auditsink verify`")
