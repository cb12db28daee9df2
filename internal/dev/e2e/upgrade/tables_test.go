package upgrade

import (
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// table is what one of the release's tables held, as JSON for each row.
type table struct {
	name, columns string
	rows          []string
}

// readTables reads every table that there is, so that none can be forgotten.
func (s *site) readTables() map[string]table {
	s.t.Helper()
	tables := map[string]table{}
	for _, name := range rig.Column[string](s.Deployment, `SELECT relname::text FROM pg_class
		WHERE relnamespace = 'audit'::regnamespace AND relkind IN ('r', 'p') AND NOT relispartition`) {
		columns := rig.Value[string](s.Deployment, `SELECT string_agg(quote_ident(column_name), ', ')
			FROM information_schema.columns WHERE table_schema = 'audit' AND table_name = $1`, name)
		tables[name] = table{name, columns, s.readRows(name, columns)}
	}
	return tables
}

func (s *site) readRows(name, columns string) []string {
	s.t.Helper()
	return rig.Column[string](s.Deployment, `SELECT to_jsonb(r)::text FROM (SELECT `+columns+` FROM `+pgx.Identifier{"audit", name}.Sanitize()+`) r`)
}

// checkRowsKept fails for a row that is gone or has changed in the release's
// columns, unless it mentions one of the ids. It returns how many rows there are now.
func (s *site) checkRowsKept(before table, exceptIDs ...string) int {
	s.t.Helper()
	now := s.readRows(before.name, before.columns)
	changed := slices.DeleteFunc(slices.Clone(before.rows), func(row string) bool {
		return slices.Contains(now, row) || slices.ContainsFunc(exceptIDs, func(id string) bool { return strings.Contains(row, id) })
	})
	if len(changed) > 0 {
		s.t.Errorf("audit.%s: %d of the release's %d rows are changed or gone, such as\n%.2000s", before.name, len(changed), len(before.rows), changed[0])
	}
	return len(now)
}

// checkRowsEqual is checkRowsKept for a table that may not have grown either.
func (s *site) checkRowsEqual(before table) {
	s.t.Helper()
	rig.Equal(s.t, "rows in audit."+before.name, s.checkRowsKept(before), len(before.rows))
}
