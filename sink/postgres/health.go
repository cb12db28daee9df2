package postgres

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// OutboxSize counts the requests that no instance has relayed yet, except those that wait for an operator.
func (s *Store) OutboxSize(ctx context.Context) (n int64, err error) {
	err = s.pool.QueryRow(ctx, `SELECT count(*) FROM audit.outbox o WHERE `+notAwaitingApproval).Scan(&n)
	return n, s.fail("count the outbox", err)
}

// Server holds the settings that decide whether a database is fit to hold the log.
type Server struct {
	Version, Encoding               string
	Major                           int
	Fsync, FullPageWrites, ReadOnly bool
	// Role and Database are quoted for SQL.
	Role, Database string
	// CanMigrate means that the role owns the schema, or may create it.
	CanMigrate bool
}

// Server describes the server, and the role and database that we use. It needs no privilege.
func (s *Store) Server(ctx context.Context) (Server, error) {
	rows, _ := s.pool.Query(ctx, `SELECT current_setting('server_version'), current_setting('server_encoding'),
		current_setting('server_version_num')::int / 10000, current_setting('fsync')::bool,
		current_setting('full_page_writes')::bool, current_setting('transaction_read_only')::bool,
		quote_ident(current_user), quote_ident(current_database()),
		coalesce((SELECT has_schema_privilege(oid, 'CREATE') FROM pg_namespace WHERE nspname = 'audit'),
		         has_database_privilege(current_database(), 'CREATE'))`)
	server, err := pgx.CollectOneRow(rows, pgx.RowToStructByPos[Server])
	return server, s.fail("connect", err)
}

// SchemaVersions returns the database's schema version and this build's.
func (s *Store) SchemaVersions(ctx context.Context) (have, want int, err error) {
	return s.versions(ctx, migrations)
}

// Privileges returns those of a duty that the role lacks, each in the words
// of a GRANT, and whether the role could alter stored events.
func (s *Store) Privileges(ctx context.Context, duty Duty) (missing []string, canAlterEvents bool, err error) {
	var batch pgx.Batch
	for _, r := range rightsOfDuty(duty) {
		test, args := `has_table_privilege($1::text, $2)`, []any{r.Object, r.Privilege}
		switch {
		case r.Kind == onSchema:
			continue // without it, no other test can run
		case r.Kind == onFunction:
			test, args = mayCall, args[:1]
		case r.Kind == onSequence:
			test = `has_sequence_privilege($1::text, $2)`
		case r.Column != "":
			test, args = `has_column_privilege($1::text, $3::text, $2)`, append(args, r.Column)
		}
		batch.Queue(`SELECT `+test, args...).QueryRow(func(row pgx.Row) error {
			var held bool
			err := row.Scan(&held)
			if !held {
				missing = append(missing, r.String())
			}
			return err
		})
	}
	batch.Queue(`SELECT has_table_privilege('audit.events', 'DELETE, TRUNCATE') OR has_any_column_privilege('audit.events', 'UPDATE')`).
		QueryRow(func(row pgx.Row) error { return row.Scan(&canAlterEvents) })
	err = s.pool.SendBatch(ctx, &batch).Close()
	return missing, canAlterEvents, s.fail("read the role's privileges", err)
}

// WithoutReplicaIdentity returns the tables of the schema, quoted for SQL, that Postgres
// would refuse to update or delete from if they were in a publication.
func (s *Store) WithoutReplicaIdentity(ctx context.Context) (tables []string, err error) {
	err = s.pool.QueryRow(ctx, `SELECT ARRAY(SELECT format('audit.%I', relname) FROM pg_class c
		WHERE relnamespace = 'audit'::regnamespace AND relkind IN ('r', 'p') AND relreplident <> 'f'
		  AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND (indisreplident OR indisprimary AND relreplident = 'd'))
		ORDER BY relname)`).Scan(&tables)
	return tables, s.fail("look for tables without a replica identity", err)
}
