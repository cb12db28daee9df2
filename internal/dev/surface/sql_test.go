package surface

import (
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

const sqlFacts = `
WITH relations AS (
	SELECT oid, 'audit.' || relname AS name, CASE WHEN relkind IN ('v', 'm') THEN 'view' ELSE 'table' END AS kind
	FROM pg_class WHERE relnamespace = 'audit'::regnamespace AND relkind IN ('r', 'p', 'v', 'm') AND NOT relispartition
), columns AS (
	SELECT name || '.' || attname AS name, format_type(atttypid, atttypmod) AS type, attnotnull
	FROM relations JOIN pg_attribute ON attrelid = relations.oid WHERE attnum > 0 AND NOT attisdropped
)
SELECT format('%s: %s', name, kind) FROM relations
UNION ALL SELECT format('%s: %s', name, type) FROM columns
UNION ALL SELECT format('%s: not null', name) FROM columns WHERE attnotnull
UNION ALL SELECT format('audit.%s(%s): function, returns %s', proname, pg_get_function_identity_arguments(oid), pg_get_function_result(oid))
	FROM pg_proc WHERE pronamespace = 'audit'::regnamespace`

func TestInterfaceOfTheDatabase(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1})
	d.Run("migrate")
	facts := Facts{}
	for _, fact := range rig.Column[string](d, sqlFacts) {
		facts[fact] = true
	}
	Check(t, "sql", facts)
}
