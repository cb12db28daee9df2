package rig

import (
	"context"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
)

// PlantAlert stores an alert on events with these ids, as if a rule had fired, and returns its id.
// Nobody has signed it.
func (d *Deployment) PlantAlert(a alert.Alert, eventIDs ...string) string {
	a.ID, a.Count = uuid.New(), len(eventIDs)
	for _, id := range eventIDs {
		a.Events = append(a.Events, uuid.MustParse(id))
	}
	d.Must(d.DB.QueryRow(context.Background(), `SELECT min(event_time), max(event_time) FROM audit.event_ids WHERE event_id = ANY ($1)`, a.Events).Scan(&a.First, &a.Last))
	_, err := d.DB.Exec(context.Background(), `INSERT INTO audit.outbox (request) VALUES ($1)`,
		event.Request{Version: event.RequestVersion, Event: a.Event(event.Actor{Type: "INSTANCE", ID: "test"})})
	d.Must(err)
	d.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.alerts WHERE alert_id = $1)`, a.ID)
	return a.ID.String()
}
