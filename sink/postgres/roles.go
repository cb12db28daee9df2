package postgres

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// Duty is the set of rights that a database role gets, by what it is used for.
type Duty string

// The duties. NoDuty takes a role's rights away.
const (
	NoDuty   Duty = ""
	Writer   Duty = "writer"
	Analyst  Duty = "analyst"
	Redactor Duty = "redactor"
	Reader   Duty = "reader"
)

// Grant gives a role of the cluster a duty in this database alone.
type Grant struct {
	Role string
	Duty Duty
}

// Grant makes the changes, sets the rights of every role that has a duty
// anew, takes from PUBLIC what it must not have, and returns the roles. It does all of that or nothing.
func (s *Store) Grant(ctx context.Context, changes []Grant) (all []Grant, err error) {
	err = pgx.BeginTxFunc(ctx, s.pool, readCommitted, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, lockSchema); err != nil {
			return err
		}
		if err := checkOwner(ctx, tx); err != nil {
			return err
		}
		for _, change := range changes {
			if err := saveGrant(ctx, tx, change); err != nil {
				return err
			}
		}
		if all, err = applyGrants(ctx, tx); err != nil {
			return err
		}
		for _, change := range changes {
			if err := checkNoExtraRights(ctx, tx, change); err != nil {
				return err
			}
		}
		return closeToPublic(ctx, tx, func(right) bool { return true })
	})
	return all, s.fail("grant rights", err)
}

func saveGrant(ctx context.Context, tx pgx.Tx, g Grant) error {
	if g.Duty != NoDuty {
		if err := checkUnprivileged(ctx, tx, g); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `INSERT INTO audit.grants VALUES ($1, $2) ON CONFLICT (role_name) DO UPDATE SET duty = $2`, g.Role, g.Duty)
		return err
	}
	var exists bool
	err := tx.QueryRow(ctx, `DELETE FROM audit.grants WHERE role_name = $1
		RETURNING EXISTS (SELECT FROM pg_roles WHERE rolname = role_name)`, g.Role).Scan(&exists)
	if errors.Is(err, pgx.ErrNoRows) {
		return fmt.Errorf("role %q has no duty here: `auditsink migrate` lists those that do", g.Role)
	}
	if err == nil && exists {
		_, err = tx.Exec(ctx, rightsOf(g))
	}
	return err
}

// applyGrants forgets roles that were dropped or have become the owner, and
// gives the others exactly the rights of their duty.
func applyGrants(ctx context.Context, tx pgx.Tx) ([]Grant, error) {
	// The lock holds new partitions back, whose making updates the same rows of pg_class.
	_, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtext('audit.ensure_partition'));
		DELETE FROM audit.grants WHERE role_name NOT IN (SELECT rolname FROM pg_roles WHERE oid <> `+tableOwner+`)`)
	if err != nil {
		return nil, err
	}
	rows, _ := tx.Query(ctx, `SELECT role_name, duty FROM audit.grants ORDER BY role_name`)
	grants, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Grant])
	if err != nil {
		return nil, err
	}
	for _, g := range grants {
		if _, err := tx.Exec(ctx, rightsOf(g)); err != nil {
			return nil, fmt.Errorf("make role %q the %s: %w", g.Role, g.Duty, err)
		}
	}
	return grants, nil
}

// rightsOf returns the statements that leave a role with its duty's rights and no other.
func rightsOf(g Grant) (sql string) {
	role := pgx.Identifier{g.Role}.Sanitize()
	for _, objects := range []string{"ALL TABLES IN", "ALL SEQUENCES IN", "ALL ROUTINES IN", ""} {
		sql += "REVOKE ALL ON " + objects + " SCHEMA audit FROM " + role + " CASCADE;"
	}
	if g.Duty != NoDuty {
		sql += "GRANT USAGE ON SCHEMA audit TO " + role + ";"
	}
	for _, privilege := range privileges[g.Duty] {
		sql += "GRANT " + privilege + " TO " + role + ";"
	}
	return sql
}
