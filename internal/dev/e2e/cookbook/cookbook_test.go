// Package cookbook runs the recipes of docs/sql-cookbook.md, and compares their output
// with the answers on that page.
package cookbook

import (
	"context"
	"crypto/rand"
	"flag"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

const root = "../../../.."

var pagePath = flag.String("page", root+"/docs/sql-cookbook.md", "the page to test")

func TestMain(m *testing.M) { testenv.Main(m) }

// reader is someone who follows the page, in a directory of their own.
type reader struct {
	*rig.Deployment
	dir, analystURL string
	analyst         *pgconn.PgConn
}

func readPage(t *testing.T) page {
	text, err := os.ReadFile(*pagePath)
	if err != nil {
		t.Fatal(err)
	}
	p, err := parse(string(text))
	if err != nil || len(p.recipes) == 0 || len(p.conditions) == 0 {
		t.Fatalf("%s has %d recipes and %d conditions: %v", *pagePath, len(p.recipes), len(p.conditions), err)
	}
	return p
}

func TestTheCookbook(t *testing.T) {
	p := readPage(t)
	r := &reader{Deployment: rig.New(t, rig.Config{Partitions: 1}), dir: t.TempDir()}
	r.setUp(t, p.setup)
	r.logInAsAnalyst(t)

	for _, recipe := range p.recipes {
		t.Run(recipe.heading, func(t *testing.T) {
			var got string
			switch {
			case recipe.kind == "sh":
				got = r.execute(t, r.analystURL, "sh", "-ec", recipe.text)
			case strings.HasPrefix(recipe.text, `\`):
				got = r.execute(t, r.analystURL, "psql", "-X", "-c", strings.TrimSpace(recipe.text), r.analystURL)
			default:
				got = r.query(t, recipe.text)
			}
			if got != recipe.answer {
				t.Errorf("the recipe at line %d gives\n%s\nand the page says\n%s", recipe.line, got, recipe.answer)
			}
		})
	}
	t.Run("indexes", func(t *testing.T) {
		for _, line := range p.conditions {
			condition, want, _ := strings.Cut(line, " | ")
			// On so few rows the planner would use no index by choice.
			plan := r.query(t, "SET LOCAL enable_seqscan = off; SET LOCAL jit = off; EXPLAIN SELECT * FROM audit.business_events WHERE "+condition)
			if strings.Contains(plan, "Index Cond") != (want == "yes") {
				t.Errorf("the page says %q of %s, and the plan is\n%s", want, condition, plan)
			}
		}
	})
}

func (r *reader) setUp(t *testing.T, commands []string) {
	examples, err := filepath.Abs(filepath.Join(root, "examples"))
	r.Must(err)
	r.Must(os.Symlink(examples, filepath.Join(r.dir, "examples")))
	r.Must(os.Symlink(r.Config.Binary, filepath.Join(r.dir, "auditsink")))
	sent := 0
	for _, lines := range samples(t) {
		sent += len(lines)
	}
	for _, command := range commands {
		if flags, found := strings.CutPrefix(command, "auditsink run "); found {
			args := strings.Fields(flags)
			for i, arg := range args {
				if strings.HasSuffix(arg, ".key") { // the rig starts it in another directory
					args[i] = filepath.Join(r.dir, arg)
				}
			}
			r.Start(args...)
			continue
		}
		r.execute(t, r.Config.DatabaseURL, "sh", "-ec", command)
		if strings.Contains(command, "auditsink produce") {
			r.AwaitSQL(`SELECT (SELECT count(*) FROM audit.events WHERE origin <> 'auditsink') = $1 OR EXISTS (SELECT FROM audit.dead_letters)`, sent)
			if refused := rig.Column[string](r.Deployment, `SELECT message FROM audit.dead_letters`); len(refused) > 0 {
				t.Fatalf("the samples gave dead letters: %q", refused)
			}
		}
	}
}

func (r *reader) logInAsAnalyst(t *testing.T) {
	name, password := "analyst_"+strings.ToLower(rand.Text()), rand.Text()
	_, err := r.DB.Exec(t.Context(), "CREATE ROLE "+name+" LOGIN PASSWORD '"+password+"'; ALTER ROLE "+name+" SET timezone = 'UTC'")
	r.Must(err)
	t.Cleanup(func() {
		_, err := r.DB.Exec(context.Background(), "DROP OWNED BY "+name+"; DROP ROLE "+name)
		r.Must(err)
	})
	r.Run("migrate", "--analyst", name)
	u, err := url.Parse(r.Config.DatabaseURL)
	r.Must(err)
	u.User = url.UserPassword(name, password)
	r.analystURL = u.String()
	r.analyst, err = pgconn.Connect(t.Context(), r.analystURL)
	r.Must(err)
	t.Cleanup(func() { r.Must(r.analyst.Close(context.Background())) })
}

// execute returns all that a program prints.
func (r *reader) execute(t *testing.T, databaseURL, program string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), r.Config.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.WaitDelay = r.dir, r.Config.Patience
	cmd.Env = append(devstack.Environ(r.Env()...), "AUDITSINK_DATABASE_URL="+databaseURL, "PATH="+r.dir+":"+os.Getenv("PATH"))
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

// query returns the last statement's result in Postgres's own text, as psql would show it.
func (r *reader) query(t *testing.T, sql string) string {
	t.Helper()
	results, err := r.analyst.Exec(t.Context(), sql).ReadAll()
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	result := results[len(results)-1]
	cells := make([]string, len(result.FieldDescriptions))
	for i, field := range result.FieldDescriptions {
		cells[i] = field.Name
	}
	var table strings.Builder
	table.WriteString(row(cells))
	for _, values := range result.Rows {
		for i, value := range values {
			cells[i] = string(value)
		}
		table.WriteString(row(cells))
	}
	return table.String()
}
