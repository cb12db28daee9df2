package postgres

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// OutboxSize counts the requests that no instance has relayed yet.
func (s *Store) OutboxSize(ctx context.Context) (n int64, err error) {
	err = s.pool.QueryRow(ctx, `SELECT count(*) FROM audit.outbox`).Scan(&n)
	return n, s.fail("count the outbox", err)
}

// Server is what decides whether a database is fit to hold the log.
type Server struct {
	Version, Encoding               string
	Major                           int
	Fsync, FullPageWrites, ReadOnly bool
	// Role and Database are quoted for SQL.
	Role, Database string
	// CanMigrate means that the role owns the schema, or may create it.
	CanMigrate bool
}

// Server describes the server, and our place on it. It needs no privilege.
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

// Privileges returns those that ingestion needs and the role lacks, each in the
// words of a GRANT, and whether the role could alter stored events.
func (s *Store) Privileges(ctx context.Context) (missing []string, canAlterEvents bool, err error) {
	err = s.pool.QueryRow(ctx, `SELECT ARRAY(
		SELECT privilege || ' ON audit.' || name FROM (VALUES
			('events', 'SELECT INSERT'), ('event_ids', 'SELECT INSERT'), ('duplicates', 'INSERT'), ('batches', 'SELECT INSERT'),
			('dead_letters', 'SELECT INSERT UPDATE'), ('positions', 'SELECT INSERT UPDATE'),
			('outbox', 'SELECT INSERT UPDATE DELETE'), ('installation', 'SELECT'),
			('ledger_queue', 'SELECT INSERT UPDATE DELETE'), ('ledger', 'SELECT INSERT'), ('checkpoints', 'SELECT INSERT'),
			('source_types', 'INSERT DELETE'), ('target_types', 'INSERT DELETE'),
			('attribute_keys', 'INSERT DELETE'), ('actions', 'INSERT DELETE')
		) needs(name, privileges), string_to_table(privileges, ' ') privilege
		WHERE NOT CASE privilege WHEN 'DELETE' THEN has_table_privilege('audit.' || name, privilege)
		                         ELSE has_any_column_privilege('audit.' || name, privilege) END
		UNION ALL SELECT 'USAGE ON SEQUENCE audit.batches_batch_id_seq'
		WHERE NOT has_sequence_privilege('audit.batches_batch_id_seq', 'USAGE, UPDATE')
		UNION ALL SELECT 'EXECUTE ON FUNCTION audit.ensure_partition'
		WHERE NOT has_function_privilege('audit.ensure_partition(timestamptz)', 'EXECUTE')
	), has_table_privilege('audit.events', 'DELETE, TRUNCATE') OR has_any_column_privilege('audit.events', 'UPDATE')`,
	).Scan(&missing, &canAlterEvents)
	return missing, canAlterEvents, s.fail("read the role's privileges", err)
}
