package api

import (
	"testing"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/read/query"
	"github.com/auditsink/auditsink/sink/postgres"
)

// alerts follows an acknowledgement from a server with the reader's database role into the log.
func (w *suite) alerts(t *testing.T) {
	id := w.PlantAlert(alert.Alert{Rule: "logins", Kind: "count", Severity: "warning", Title: "Many logins", By: []string{"sourceId"}}, idOfA, idOfB)
	server := w.serve("--signing-key-file", w.path("signing.key"))
	defer server.Stop()
	server.AwaitReady()
	admin := w.admin.at(server)
	equal(t, "its events", len(one(t, get[query.AlertPage](t, admin, "/alerts?acknowledged=false").Alerts).Stored), 2)
	equal(t, "who", get[query.Alert](t, admin, "POST /alerts/"+id+"/acknowledge?note=seen").Acknowledgement.By, "adam")
	equal(t, "the open ones", len(get[query.AlertPage](t, admin, "/alerts?acknowledged=false").Alerts), 0)

	equal(t, "the role", one(t, w.records(`action = $1`, alert.AcknowledgedAction)).Meta["DATABASE_ROLE"], "reader_"+w.Group)
	w.AwaitSQL(`SELECT acknowledged_by = 'adam' FROM audit.alerts`)
	said := get[query.Alert](t, admin, "/alerts/"+id).Acknowledgement
	equal(t, "stored and signed", !said.Pending && said.Verified, true)
	var sentences []string
	for _, e := range get[page](t, admin, "/events?targetType=ALERT,ALERTS&outcome=SUCCESS&order=asc&limit=4").Events {
		sentences = append(sentences, e.Sentence)
	}
	equal(t, "the sentences", sentences, []string{
		"instance test (not verified) raised an alert by the rule logins: Many logins", "api token adam listed alerts",
		"api token adam acknowledged alert " + id + " of the rule logins: seen", "api token adam viewed alert " + id,
	})

	db, err := pgx.Connect(t.Context(), w.reader)
	must(t, err)
	defer db.Close(t.Context())
	by := event.Actor{Type: "API_TOKEN", ID: "x"}
	for _, own := range []any{alert.Acknowledgement(by, uuid.MustParse(idOfA), nil), event.Own(by, "ALERT_FIRED", "ALERT", id, nil)} {
		if _, err := db.Exec(t.Context(), `SELECT audit.acknowledge_alert(1, $1)`, own); !postgres.IsDenied(err) {
			t.Errorf("queueing %+v as the reader gave %v", own, err)
		}
	}
}
