package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// writers gives each package the tables of the schema audit that it alone
// writes. Any package may read a table, or call a function of the schema.
var writers = map[string]string{
	"sink/postgres": `events event_ids duplicates dead_letters batches positions outbox ledger_queue amendments loaded_events
		source_types target_types attribute_keys actions catalog_digest grants binding indexed_keys orders operator_keys settings acknowledgements`,
	"sink/counts":                     "counts count_kinds uncounted counting",
	"sink/wordindex":                  "word_segments word_postings word_times",
	"sink/follow":                     "followers",
	"internal/evidence/seal":          "ledger checkpoints",
	"internal/evidence/stamp":         "stamps stamp_lease",
	"internal/evidence/witness":       "cosignatures",
	"internal/lifecycle/archive":      "archives",
	"internal/lifecycle/retention":    "retention_policy holds drops purges",
	"internal/lifecycle/lake":         "lake_sync",
	"internal/lifecycle/lake/iceberg": "iceberg_tables iceberg_namespace_properties",
	"internal/ops/notify":             "receivers deliveries",
	"internal/ops/alerts":             "alerting alert_states",
	"internal/read/token":             "tokens",
	"":                                "installation redaction_key partition_indexes batch_order", // only the migrations
}

var (
	// writes matches a statement that writes, and the table if it is spelled out.
	writes = regexp.MustCompile(`(?:INSERT INTO|DELETE FROM|TRUNCATE|^\W*UPDATE|[(;]\s*UPDATE|\n\s*UPDATE|^\W*COPY) +(?:audit\.(\w+)|[` + "`" + `"]$)`)
	// copies matches the tables of pgx's CopyFrom.
	copies = regexp.MustCompile(`Identifier\{"audit", "(\w+)"\}|(CopyEvents)\([^)]*"audit\.`)
	anySQL = regexp.MustCompile(`\b(SELECT|INSERT INTO|DELETE FROM|UPDATE) `)
)

// eachSource calls fn with every source file of the product, and its string literals as they are written.
func eachSource(t *testing.T, fn func(folder, file, source string, literals []string)) {
	t.Helper()
	const format = `{{range .GoFiles}}{{$.ImportPath}} {{$.Dir}}/{{.}}{{"\n"}}{{end}}`
	for _, line := range goList(t, "-deps", "-f", format, module+"cmd/auditsink") {
		path, file, _ := strings.Cut(line, " ")
		folder, ours := strings.CutPrefix(path, module)
		if !ours {
			continue
		}
		source, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		syntax, err := parser.ParseFile(token.NewFileSet(), file, source, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		var literals []string
		for node := range ast.Preorder(syntax) {
			if literal, ok := node.(*ast.BasicLit); ok && literal.Kind == token.STRING {
				literals = append(literals, literal.Value)
			}
		}
		fn(folder, filepath.Base(file), string(source), literals)
	}
}

func TestEachTableHasOneWriter(t *testing.T) {
	statements := 0
	eachSource(t, func(folder, file, source string, literals []string) {
		matches := copies.FindAllStringSubmatch(source, -1)
		for _, literal := range literals {
			matches = append(matches, writes.FindAllStringSubmatch(literal, -1)...)
		}
		for _, match := range matches {
			// Only the sink may write a table whose name is not in the statement.
			if statements++; !slices.Contains(strings.Fields(writers[folder]), match[1]) && (match[1] != "" || folder != "sink/postgres") {
				t.Errorf("%s/%s writes a table that is not its own: %s", folder, file, match[0])
			}
		}
	})
	if statements < 30 {
		t.Errorf("found only %d statements that write, so the patterns must have gone stale", statements)
	}

	migrations, _ := filepath.Glob("../../sink/postgres/migrations/*.sql")
	var listed []string
	for _, tables := range writers {
		listed = append(listed, strings.Fields(tables)...)
	}
	for _, migration := range migrations {
		text, err := os.ReadFile(migration)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range regexp.MustCompile(`CREATE TABLE audit\.(\w+)`).FindAllStringSubmatch(string(text), -1) {
			if !slices.Contains(listed, match[1]) {
				t.Errorf("audit.%s has no writer in this test's list", match[1])
			}
		}
	}
}

func TestTheCommandLineHasNoSQL(t *testing.T) {
	eachSource(t, func(folder, file, _ string, literals []string) {
		for _, literal := range literals {
			if folder == "cmd/auditsink" && (anySQL.MatchString(literal) || strings.Contains(literal, "jackc/pgx")) {
				t.Errorf("cmd/auditsink/%s has %s: move that into a package", file, literal)
			}
		}
	})
}
