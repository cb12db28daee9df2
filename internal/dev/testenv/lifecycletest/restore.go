package lifecycletest

import (
	"context"
	"crypto/rand"
	"net/url"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Backup returns a log with a copy of the database as it is now, and the same key and folders. It
// gives the first log a new Store, since a database that has connections cannot be copied.
func (l *Log) Backup() *Log {
	l.t.Helper()
	ctx, settings := l.t.Context(), *l.Settings
	l.Store.Close()
	l.DB.Close()
	address, err := url.Parse(settings.Database.URL)
	l.Must(err)
	from, name := address.Path[1:], "copy_"+strings.ToLower(rand.Text())
	address.Path = "/postgres"
	server := address.String()
	conn, err := pgx.Connect(ctx, server)
	l.Must(err)
	defer func() { _ = conn.Close(ctx) }()
	_, err = conn.Exec(ctx, "CREATE DATABASE "+name+" TEMPLATE "+from)
	l.Must(err)
	l.t.Cleanup(func() { l.Must(devstack.DropDatabase(context.WithoutCancel(ctx), server, name)) })
	l.connect()

	address.Path = "/" + name
	settings.Database.URL = address.String()
	backup := &Log{Settings: &settings, t: l.t}
	backup.connect()
	l.Must(backup.Store.View(ctx, "read the tree", func(tx pgx.Tx) error {
		tree, err := ledger.LoadTree(l.tree.Size(), postgres.LedgerHashes(ctx, tx))
		backup.tree = *tree
		return err
	}))
	backup.era = l.era
	return backup
}

// Resume begins an era with the statements that are sealed, as an operator does after a restore.
func (l *Log) Resume(era int) {
	l.t.Helper()
	l.era = era
	l.State(ledger.Statement{Resume: &ledger.Resume{Era: era, Time: event.Now(), Kept: l.tree.Size()}})
}
