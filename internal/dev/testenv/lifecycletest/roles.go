package lifecycletest

import (
	"context"
	"crypto/rand"
	"net/url"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/sink/postgres"
)

// As returns the log with a Store that has only the rights of one duty, and the name of its role.
// Events are to be written and sealed through the first log.
func (l *Log) As(duty postgres.Duty) (_ *Log, role string) {
	l.t.Helper()
	ctx := l.t.Context()
	role = string(duty) + "_" + strings.ToLower(rand.Text())
	l.Exec(`CREATE ROLE ` + role)
	l.t.Cleanup(func() {
		_, err := l.DB.Exec(context.WithoutCancel(ctx), `DROP OWNED BY `+role+`; DROP ROLE `+role)
		l.Must(err)
	})
	_, err := l.Store.Grant(ctx, []postgres.Grant{{Role: role, Duty: duty}})
	l.Must(err)
	settings := *l.Settings
	address, err := url.Parse(settings.Database.URL)
	l.Must(err)
	parameters := address.Query()
	parameters.Set("role", role)
	address.RawQuery = parameters.Encode()
	settings.Database.URL = address.String()
	store, err := postgres.Open(ctx, &settings)
	l.Must(err)
	l.t.Cleanup(store.Close)
	var current string
	l.Must(store.View(ctx, "check the role", func(tx pgx.Tx) error { return tx.QueryRow(ctx, `SELECT current_user`).Scan(&current) }))
	if current != role {
		l.t.Fatalf("the store has the role %s, want %s", current, role)
	}
	return &Log{Settings: &settings, Store: store, DB: l.DB, ID: l.ID, t: l.t}, role
}
