package check

import (
	"context"
	"fmt"

	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/layout"
	"github.com/auditsink/auditsink/sink/postgres"
)

func checkPostgres(ctx context.Context, s *config.Settings, r *Report) {
	const subject = "postgres"
	var server postgres.Server
	store, err := postgres.Open(ctx, s)
	if err == nil {
		defer store.Close()
		server, err = store.Server(ctx)
	}
	if err != nil {
		r.add(Failed, subject, err.Error(), "see that the server is up, that --database-url is right, and that pg_hba.conf admits this host")
		return
	}
	r.add(OK, subject, fmt.Sprintf("version %s, database %s, role %s, encoding %s", server.Version, server.Database, server.Role, server.Encoding), "")
	if server.Major < 15 {
		r.add(Failed, subject, "the server is older than version 15", "upgrade it")
	}
	if server.ReadOnly {
		r.add(Failed, subject, "the connection is read-only", "point --database-url at the primary, and see that default_transaction_read_only is off")
	}
	if !server.Fsync {
		r.add(Failed, subject, "fsync is off, so a power cut can corrupt the log", "ALTER SYSTEM SET fsync = on; SELECT pg_reload_conf()")
	}
	if !server.FullPageWrites {
		r.add(Warning, subject, "full_page_writes is off, which is safe only on storage that never tears a page",
			"ALTER SYSTEM SET full_page_writes = on; SELECT pg_reload_conf()")
	}
	if checkSchema(ctx, s, store, server, r) {
		checkPrivileges(ctx, store, server, r)
		checkRights(ctx, store, r)
		checkReplicaIdentities(ctx, store, r)
		checkLoad(ctx, store, r)
	}
}

// checkLoad compares the server's settings with the load, and says what work is left in the background.
func checkLoad(ctx context.Context, store *postgres.Store, r *Report) {
	const subject = "postgres settings"
	advice, err := layout.Advise(ctx, store)
	switch {
	case err != nil:
		r.add(Unknown, subject, err.Error(), "check again")
	case len(advice) == 0:
		r.add(OK, subject, "they suit the load of the last day", "")
	}
	for _, a := range advice {
		r.add(Warning, subject, a.Problem, a.Fix)
	}
	if work, err := layout.Left(ctx, store); err == nil && !work.Done() {
		r.add(OK, "postgres schema", "left for the background: "+work.String(), "")
	}
}

// checkRights looks at the rights of PUBLIC and of every role, whichever role is connected.
func checkRights(ctx context.Context, store *postgres.Store, r *Report) {
	const subject = "postgres rights"
	wrong, err := store.WrongRights(ctx)
	switch {
	case err != nil:
		r.add(Unknown, subject, err.Error(), "check again")
	case len(wrong) == 0:
		r.add(OK, subject, "PUBLIC and the roles have what they should", "")
	}
	for _, w := range wrong {
		if w.Serious {
			r.add(Failed, subject, w.Problem, w.Fix)
		} else {
			r.add(Warning, subject, w.Problem, w.Fix)
		}
	}
}

// checkReplicaIdentities finds what the migrations could not foresee, such as a partition
// that was attached by hand, or a key that was dropped.
func checkReplicaIdentities(ctx context.Context, store *postgres.Store, r *Report) {
	const subject = "postgres schema"
	tables, err := store.WithoutReplicaIdentity(ctx)
	if err != nil {
		r.add(Unknown, subject, err.Error(), "check again")
	}
	for _, table := range tables {
		r.add(Warning, subject, table+" has no replica identity: in a publication it could not be changed, and a redaction would stall ingestion",
			"ALTER TABLE "+table+" REPLICA IDENTITY FULL")
	}
}

// checkSchema reports whether the schema is the one that this build knows.
func checkSchema(ctx context.Context, s *config.Settings, store *postgres.Store, server postgres.Server, r *Report) bool {
	const subject, migrate = "postgres schema", "run `auditsink migrate` as the owner of the database"
	have, want, err := store.SchemaVersions(ctx)
	versions := fmt.Sprintf("version %d, and this build needs %d", have, want)
	switch {
	case outage.IsFatal(err):
		r.add(Failed, subject, err.Error(), "") // the error says how
	case err != nil:
		r.add(Failed, subject, err.Error(), fmt.Sprintf("run `auditsink migrate --writer %[1]s` as the owner of the database, "+
			"or GRANT USAGE ON SCHEMA audit TO %[1]s; GRANT SELECT ON audit.migrations TO %[1]s", server.Role))
		if postgres.IsDenied(err) {
			checkRights(ctx, store, r) // a restore that lost this role's rights has lost the others too
		}
	case have == want:
		r.add(OK, subject, fmt.Sprintf("version %d", have), "")
		return true
	case !s.Database.Migrate:
		r.add(Failed, subject, versions, migrate)
	case !server.CanMigrate:
		r.add(Failed, subject, versions+"; the role may not migrate it", migrate)
	default:
		r.add(Warning, subject, versions, "`auditsink run` will migrate it; check again after that")
	}
	return false
}

func checkPrivileges(ctx context.Context, store *postgres.Store, server postgres.Server, r *Report) {
	const subject = "postgres privileges"
	missing, canAlterEvents, err := store.Privileges(ctx, postgres.Writer)
	switch {
	case err != nil:
		r.add(Unknown, subject, err.Error(), "check again")
	case len(missing) == 0:
		r.add(OK, subject, "all that ingestion needs", "")
	}
	for _, privilege := range missing {
		r.add(Failed, subject, "the role lacks "+privilege, "GRANT "+privilege+" TO "+server.Role)
	}
	if canAlterEvents {
		r.add(Warning, subject, "the role can update or delete events", "run as the writer role of docs/security.md")
	}
}
