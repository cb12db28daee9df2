//go:build realkafka || spark

package cookbook

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// question is one query, in the SQL of Postgres and in that of the lake's engines.
type question struct{ heading, postgres, lake string }

// engine runs statements on the lake, and returns each result as rows of cells with " | " between
// them, and then an empty line. It has the catalogue's actions in the file at actionsCSV.
type engine func(statements []string, actionsCSV string) string

// wholeRows covers the columns and the keys that no recipe shows. Own events are left out, as they keep coming.
const wholeRows = `SELECT event_id, event_time, ingested_at, source_type, source_id, action, target_type, target_id, service, outcome,
	result_code, message, trace_id, span_id, category, severity, escaped, original_event_id, kafka_topic, kafka_partition, kafka_offset,
	schema_id, schema_guid, batch_id, origin, corrected, voided, redacted, KEYS FROM audit.events WHERE origin <> 'auditsink' ORDER BY kafka_offset;`

func readExample(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join(root, "examples", "lake", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// questions pairs each SQL recipe of the page with the example that has its heading.
func questions(t *testing.T, p page) (all []question) {
	examples := strings.Split(readExample(t, "cookbook.sql")+"\n"+readExample(t, "catalog.sql"), "\n\n")
	examples = slices.DeleteFunc(examples, func(text string) bool { return !strings.Contains(text, "\nSELECT") })
	for _, r := range p.recipes {
		if r.kind != "sql" {
			continue
		}
		if len(examples) == 0 || !strings.HasPrefix(examples[0], "-- "+r.heading+"\n") {
			t.Fatalf("examples/lake lacks the recipe %q of line %d, or has it in another place", r.heading, r.line)
		}
		sql := regexp.MustCompile(`^\\copy \((.*)\) TO .*`).ReplaceAllString(r.text, "$1")
		all, examples = append(all, question{r.heading, sql, strings.TrimSpace(examples[0])}), examples[1:]
	}
	if len(examples) > 0 {
		t.Fatalf("the page lacks this example:\n%s", examples[0])
	}
	var inPostgres, inLake []string
	for _, name := range []string{"source_meta", "target_meta", "detail", "extra"} {
		inPostgres = append(inPostgres, "(SELECT count(*) FROM jsonb_object_keys("+name+")) AS "+name)
		inLake = append(inLake, "cardinality("+name+") AS "+name)
	}
	return append(all, question{
		"whole rows", strings.Replace(wholeRows, "KEYS", strings.Join(inPostgres, ", "), 1),
		strings.NewReplacer("KEYS", strings.Join(inLake, ", "), "audit.events", "events").Replace(wholeRows),
	})
}

// spellings take out the ways in which the engines print the same time, interval, truth value or list differently.
var spellings = []struct {
	pattern *regexp.Regexp
	common  string
}{
	{regexp.MustCompile(`^(\d{4}-\d\d-\d\d [\d:.]+)\+00$`), "$1"},
	{regexp.MustCompile(`^INTERVAL '0 (.*)' DAY TO SECOND$`), "$1"},
	{regexp.MustCompile(`^(?:(t)rue|(f)alse)$`), "$1$2"}, //nolint:misspell // the rest of "false"
	{regexp.MustCompile(`^\[(.*)\]$`), "{$1}"},
}

func inCommonSpelling(result string) (common string) {
	for line := range strings.Lines(result) {
		cells := strings.Split(strings.TrimSuffix(line, "\n"), " | ")
		for i := range cells {
			for _, s := range spellings {
				cells[i] = s.pattern.ReplaceAllString(cells[i], s.common)
			}
		}
		common += row(cells)
	}
	return common
}

// newLakeReader returns a deployment with more settings, which name its lake.
func newLakeReader(t *testing.T, env ...string) *reader {
	r := &reader{Deployment: rig.New(t, rig.Config{Partitions: 1}), dir: t.TempDir()}
	r.Config.Env = append(env, "AUDITSINK_SIGNING_KEY_FILE="+filepath.Join(r.dir, "signing.key"))
	return r
}

// compareWithPostgres follows the page's set-up, and asks both every question before and after its voiding and redactions.
func (r *reader) compareWithPostgres(t *testing.T, ask engine) {
	p := readPage(t)
	all, statements := questions(t, p), []string{}
	for _, q := range all {
		statements = append(statements, q.lake)
	}
	amending := slices.IndexFunc(p.setup, func(command string) bool { return strings.HasPrefix(command, "auditsink void") })
	r.setUp(t, p.setup[:amending])
	r.logInAsAnalyst(t)
	r.execute(t, r.analystURL, "psql", "-X", "-c", regexp.MustCompile(`\\copy .*`).FindString(readExample(t, "catalog.sql")), r.analystURL)

	compare := func(when string) (answers string) {
		r.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.outbox) AND NOT EXISTS (SELECT FROM audit.ledger_queue)`)
		r.Run("lake", "sync")
		answers = ask(statements, filepath.Join(r.dir, "actions.csv"))
		results := strings.SplitAfter(answers, "\n\n")
		if len(results) != len(all)+1 {
			t.Fatalf("%s, %d questions gave:\n%s", when, len(all), answers)
		}
		for i, q := range all {
			got, want := inCommonSpelling(strings.TrimSuffix(results[i], "\n")), inCommonSpelling(r.query(t, q.postgres))
			if strings.Count(got, "\n") == 1 {
				got = "\n" // Postgres's client gives no header for an empty result
			}
			if got != want {
				t.Errorf("%s, the lake answers %q with\n%s\nand Postgres with\n%s", when, q.heading, got, want)
			}
		}
		return answers
	}
	before := compare("before the redactions")
	for _, command := range p.setup[amending:] {
		r.execute(t, r.Config.DatabaseURL, "sh", "-ec", command)
	}
	const correction = "Hearing on 21 October"
	if after := compare("after the redactions"); strings.Contains(before, correction) || !strings.Contains(after, correction) {
		t.Errorf("the answers should have %q only after the redactions", correction)
	}
}

// actionsView returns the statement of catalog.sql that has the given word, for a file.
func actionsView(t *testing.T, word, actionsCSV string) string {
	statement := regexp.MustCompile(`CREATE TEMPORARY VIEW actions ` + word + `.*`).FindString(readExample(t, "catalog.sql"))
	return strings.Replace(statement, "actions.csv", actionsCSV, 1) + ";\n"
}
