package postgres

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// WrongRight says that a role, or PUBLIC, has too many rights in the schema, or too few.
type WrongRight struct {
	Problem, Fix string
	// Serious means that it breaks a guarantee of the roles, or keeps ingestion from working.
	Serious bool
}

const repairRights = "run `auditsink migrate` as the owner of the database"

// WrongRights compares what was granted with what should be. A role that may not read
// audit.grants learns only of PUBLIC's rights.
func (s *Store) WrongRights(ctx context.Context) (wrong []WrongRight, err error) {
	err = s.pool.transact(ctx, readCommitted, "", func(tx pgx.Tx) error {
		// A migration that is under way has yet to grant the rights on what it adds.
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock_shared(hashtext('audit.migrations'))`); err != nil {
			return err
		}
		held, err := heldRights(ctx, tx)
		if err != nil {
			return err
		}
		duties, err := readDuties(ctx, tx)
		wrong = compareRights(held, duties)
		return err
	})
	return wrong, s.fail("read the rights in the schema", err)
}

// readDuties returns the duty of each role that exists and is not the owner, or nil if it may not.
func readDuties(ctx context.Context, tx pgx.Tx) (duties map[string]Duty, err error) {
	var readable bool
	err = tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
		WHERE nspname = 'audit' AND relname = 'grants' AND has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT'))`).Scan(&readable)
	if err == nil && readable {
		err = tx.QueryRow(ctx, `SELECT coalesce(jsonb_object_agg(role_name, duty), '{}') FROM audit.grants
			WHERE role_name IN (SELECT rolname FROM pg_roles WHERE oid <> `+tableOwner+`)`).Scan(&duties)
	}
	return duties, err
}

func compareRights(held []heldRight, duties map[string]Duty) (wrong []WrongRight) {
	report := func(problem string, rights []right, fix string, serious bool) {
		if len(rights) > 0 {
			wrong = append(wrong, WrongRight{problem + " " + listRights(rights), fix, serious})
		}
	}
	of := func(role string, keep func(heldRight) bool) (rights []right) {
		for _, h := range held {
			if h.Role == role && keep(h) {
				rights = append(rights, h.right)
			}
		}
		return rights
	}
	report("PUBLIC has", of("", heldRight.dangerous), repairRights, true)

	for _, role := range slices.Sorted(maps.Keys(duties)) {
		due, who := rightsOfDuty(duties[role]), fmt.Sprintf("role %q, the %s,", role, duties[role])
		// The owner's default privileges may make a new partition readable.
		extra := of(role, func(h heldRight) bool { return !h.among(due) && (!h.Partition || h.dangerous()) })
		report(who+" should not have", extra, repairRights, slices.ContainsFunc(extra, right.dangerous))
		granted := of(role, func(heldRight) bool { return true })
		report(who+" lacks", slices.DeleteFunc(due, func(r right) bool { return r.among(granted) }), repairRights, duties[role] == Writer)
	}

	// A role without a duty is the owner's own, and is named only if it can change history.
	for i, h := range held {
		if _, hasDuty := duties[h.Role]; duties != nil && !hasDuty && h.Role != "" && (i == 0 || held[i-1].Role != h.Role) {
			report(fmt.Sprintf("role %q has no duty, and has", h.Role), of(h.Role, heldRight.changesHistory),
				"revoke that, or give the role a duty with `auditsink migrate`", false)
		}
	}
	return wrong
}

func (h heldRight) changesHistory() bool {
	return h.Object == "audit.order_redaction" || slices.Contains([]string{"UPDATE", "DELETE", "TRUNCATE", "TRIGGER"}, h.Privilege) &&
		(h.Partition || slices.Contains(strings.Split(historyTables, ", "), h.Object))
}

// listRights names the first rights of a list.
func listRights(rights []right) string {
	const most = 20
	var names []string
	for _, r := range rights[:min(len(rights), most)] {
		names = append(names, r.String())
	}
	if len(rights) > most {
		names = append(names, fmt.Sprintf("and %d more", len(rights)-most))
	}
	return strings.Join(names, ", ")
}

// WarnOfWrongRights logs the wrong rights in the schema, and those of a duty that the connected
// role lacks. It refuses nothing: to stop recording would not take a right from anybody, and a
// role that was granted its rights by hand may lack only what it never uses.
func (s *Store) WarnOfWrongRights(ctx context.Context, log *slog.Logger, duty Duty) {
	wrong, err := s.WrongRights(ctx)
	var missing []string
	if err == nil {
		missing, _, err = s.Privileges(ctx, duty)
	}
	if len(missing) > 0 {
		wrong = append(wrong, WrongRight{
			Problem: "this process's role lacks " + strings.Join(missing, ", "), Fix: repairRights + ", with --" + string(duty) + " ROLE",
		})
	}
	for _, w := range wrong {
		log.Warn("wrong rights in the database: "+w.Problem, "fix", w.Fix)
	}
	if err != nil && ctx.Err() == nil {
		log.Warn("the rights in the database could not be checked", "error", err.Error())
	}
}
