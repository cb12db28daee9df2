package postgres

import (
	"context"
	"io/fs"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/jackc/pgx/v5"
)

// The kinds of object, as GRANT writes them.
const (
	onTable    = ""
	onSequence = "SEQUENCE "
	onFunction = "FUNCTION "
	onSchema   = "SCHEMA "
)

// right is one privilege on one object, or on one of its columns.
type right struct{ Privilege, Column, Kind, Object string }

// String returns the right in the words of a GRANT.
func (r right) String() string {
	if r.Column != "" {
		return r.Privilege + " (" + r.Column + ") ON " + r.Object
	}
	return r.Privilege + " ON " + r.Kind + r.Object
}

// among reports whether a list has the right, if only as one on the whole table.
func (r right) among(list []right) bool {
	return slices.Contains(list, r) || slices.Contains(list, right{r.Privilege, "", r.Kind, r.Object})
}

// grantParts takes an entry of privileges apart: rights, kind, objects.
var (
	grantParts = regexp.MustCompile(`^(.+) ON (SEQUENCE |FUNCTION |)(.+)$`)
	grantRight = regexp.MustCompile(`(\w+)(?: \((.*?)\))?`)
)

func rightsOfDuty(duty Duty) []right {
	rights := []right{{"USAGE", "", onSchema, "audit"}}
	for _, entry := range privileges[duty] {
		parts := grantParts.FindStringSubmatch(entry)
		for object := range strings.SplitSeq(parts[3], ",") {
			for _, found := range grantRight.FindAllStringSubmatch(parts[1], -1) {
				for column := range strings.SplitSeq(found[2], ",") {
					if r := (right{found[1], strings.TrimSpace(column), parts[2], strings.TrimSpace(object)}); !slices.Contains(rights, r) {
						rights = append(rights, r)
					}
				}
			}
		}
	}
	return rights
}

// mayCall tells whether the role may call the function $1. As in audit.check_caller, a right of
// PUBLIC does not count.
const mayCall = `EXISTS (SELECT FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))
	WHERE oid = $1::text::regproc AND grantee <> 0 AND pg_has_role(grantee, 'USAGE'))`

// heldRight is a right that was granted to a role, or to PUBLIC if Role is empty.
type heldRight struct {
	Role string
	right
	Partition bool
}

// heldRights lists what was granted in the schema to anyone but an object's owner. It reads only
// Postgres's own catalogue, so it works for a role that has lost all its rights.
func heldRights(ctx context.Context, tx pgx.Tx) ([]heldRight, error) {
	rows, _ := tx.Query(ctx, `
		WITH audit AS (SELECT oid, nspowner, nspacl FROM pg_namespace WHERE nspname = 'audit'),
		objects (col, kind, name, owner, acl, part) AS (
			SELECT '', 'SCHEMA ', 'audit', nspowner, nspacl, false FROM audit
			UNION ALL SELECT '', CASE relkind WHEN 'S' THEN 'SEQUENCE ' ELSE '' END, format('audit.%I', relname), relowner, relacl, relispartition
				FROM pg_class JOIN audit ON audit.oid = relnamespace
			UNION ALL SELECT attname::text, '', format('audit.%I', relname), relowner, attacl, relispartition
				FROM pg_class c JOIN audit ON audit.oid = relnamespace JOIN pg_attribute ON attrelid = c.oid AND NOT attisdropped
			UNION ALL SELECT '', 'FUNCTION ', format('audit.%I', proname), proowner, coalesce(proacl, acldefault('f', proowner)), false
				FROM pg_proc JOIN audit ON audit.oid = pronamespace)
		SELECT DISTINCT coalesce(rolname::text, ''), privilege_type, col, kind, name, part
		FROM objects, aclexplode(acl) LEFT JOIN pg_roles ON oid = grantee WHERE grantee <> owner ORDER BY 1, 4, 5, 2, 3`)
	return pgx.CollectRows(rows, pgx.RowToStructByPos[heldRight])
}

// closedFunctions are those that the migrations take away from PUBLIC.
var closedFunctions = sync.OnceValue(func() (names []string) {
	revocation, name := regexp.MustCompile(`REVOKE \w+ ON FUNCTION ([^;]*)FROM PUBLIC`), regexp.MustCompile(`audit\.\w+`)
	files, _ := fs.Glob(migrations, "migrations/*") // they are embedded
	for _, file := range files {
		text, _ := migrations.ReadFile(file)
		for _, statement := range revocation.FindAllString(string(text), -1) {
			names = append(names, name.FindAllString(statement, -1)...)
		}
	}
	return names
})

// dangerous reports whether a right lets its holder write, call one of our functions or read a
// secret. To open the events themselves to any reader is the owner's choice.
func (r right) dangerous() bool {
	switch {
	case r.Kind == onFunction:
		return slices.Contains(closedFunctions(), r.Object)
	case r.Kind == onSchema:
		return r.Privilege != "USAGE"
	case r.Privilege != "SELECT":
		return true
	case r.Object == "audit.installation":
		return r.Column == "" || r.Column == "internal_key"
	case r.Object == "audit.dead_letters":
		return !r.among(rightsOfDuty(Analyst))
	}
	return r.Object == "audit.redaction_key" || r.Object == "audit.outbox"
}

// closeToPublic revokes those of PUBLIC's dangerous rights that are chosen.
func closeToPublic(ctx context.Context, tx pgx.Tx, chosen func(right) bool) error {
	held, err := heldRights(ctx, tx)
	if err != nil {
		return err
	}
	var batch pgx.Batch
	for _, h := range held {
		if h.Role == "" && h.dangerous() && chosen(h.right) {
			if h.Column != "" {
				h.Column = pgx.Identifier{h.Column}.Sanitize()
			}
			batch.Queue(`REVOKE ` + h.String() + ` FROM PUBLIC`)
		}
	}
	return tx.SendBatch(ctx, &batch).Close()
}
