package postgres

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

const tableOwner = `(SELECT relowner FROM pg_class WHERE oid = 'audit.events'::regclass)`

// checkOwner is needed because a GRANT by anyone else only raises a warning.
func checkOwner(ctx context.Context, tx pgx.Tx) error {
	var owner string
	var owns bool
	err := tx.QueryRow(ctx, `SELECT rolname, pg_has_role(oid, 'USAGE') FROM pg_roles WHERE oid = `+tableOwner).Scan(&owner, &owns)
	if err == nil && !owns {
		return fmt.Errorf("only the owner of the schema can: connect as %q", owner)
	}
	return err
}

// checkUnprivileged refuses a role so powerful that no grant could limit it.
// Before Postgres 16, a role with CREATEROLE can make itself a member of the owner.
func checkUnprivileged(ctx context.Context, tx pgx.Tx, g Grant) error {
	var privileged bool
	err := tx.QueryRow(ctx, `SELECT starts_with(r.rolname, 'pg_') OR EXISTS (
			SELECT FROM pg_roles other WHERE pg_has_role(r.oid, other.oid, 'MEMBER') AND (
				other.rolsuper OR other.rolcreaterole
				OR other.rolname IN ('pg_write_all_data', 'pg_write_server_files', 'pg_execute_server_program')
				OR other.oid IN (`+tableOwner+`,
					(SELECT nspowner FROM pg_namespace WHERE nspname = 'audit'),
					(SELECT datdba FROM pg_database WHERE datname = current_database()))))
		FROM pg_roles r WHERE r.rolname::text = $1`, g.Role).Scan(&privileged)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return fmt.Errorf("role %q does not exist: have an administrator run CREATE ROLE, and mind the case", g.Role)
	case err == nil && privileged:
		return fmt.Errorf("role %q is built in, or can act as an owner or an administrator, so no grant would limit it: make a plain role the %s", g.Role, g.Duty)
	}
	return err
}

// checkNoExtraRights refuses a role that could still rewrite history, or an analyst
// or reader who could read secrets, by rights from PUBLIC or another role.
func checkNoExtraRights(ctx context.Context, tx pgx.Tx, g Grant) error {
	if g.Duty == NoDuty {
		return nil
	}
	var excess string
	err := tx.QueryRow(ctx, `
		WITH held AS (
			SELECT other.oid FROM pg_roles r, pg_roles other WHERE r.rolname::text = $1 AND pg_has_role(r.oid, other.oid, 'MEMBER')
		), history AS (
			SELECT unnest(string_to_array($2, ', ')::regclass[]) AS t UNION SELECT relid FROM pg_partition_tree('audit.events')
		)
		SELECT 'change ' || t FROM held, history
		WHERE has_table_privilege(held.oid, t, 'DELETE, TRUNCATE, TRIGGER') OR has_any_column_privilege(held.oid, t, 'UPDATE')
		UNION
		SELECT 'read audit.installation' FROM held WHERE $3 AND has_column_privilege(held.oid, 'audit.installation', 'internal_key', 'SELECT')
		ORDER BY 1 LIMIT 1`, g.Role, historyTables, g.Duty == Analyst || g.Duty == Reader).Scan(&excess)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return nil
	case err == nil:
		return fmt.Errorf("as the %s, role %q could still %s, through PUBLIC or a role that it belongs to: revoke that first", g.Duty, g.Role, excess)
	}
	return err
}
