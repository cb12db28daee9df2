package operating

import (
	"context"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

const root = "../../../../"

func find(t *testing.T, path, pattern string) (found []string) {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(string(text), -1) {
		found = append(found, match[len(match)-1])
	}
	return found
}

func awaitMetrics(d *rig.Deployment, p *rig.Process, want map[string]float64) {
	d.Await("the metrics", func(context.Context) error {
		for name, value := range want {
			if got := p.Metric(name); got != value {
				return fmt.Errorf("%s is %v, want %v", name, got, value)
			}
		}
		return nil
	})
}

func TestMetricsAndHealth(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1})
	key := filepath.Join(t.TempDir(), "key")
	d.Run("keygen", key)
	p := d.Start("--signing-key-file", key, "--workers=1") // no rebalance: a batch that is replayed has no delay counted

	_, fresh := p.Get("/metrics")
	reasons := find(t, root+"schemas/refusal.go", `Reason = "(\w+)"`)
	for _, reason := range reasons {
		if series := `auditsink_records_total{fate="dead_letter",reason="` + reason + `"} 0`; !strings.Contains(fresh, series) {
			t.Errorf("a new instance lacks %s", series)
		}
	}
	if len(reasons) == 0 {
		t.Error("found no reasons")
	}

	records := valid(d, 3)
	d.Send(append(records, records[0], badFraming)...)
	d.Drain()
	awaitMetrics(d, p, map[string]float64{
		`auditsink_records_total{fate="event"`:                            3,
		`auditsink_records_total{fate="duplicate"`:                        1,
		`auditsink_records_total{fate="dead_letter",reason="bad_framing"`: 1,
		"auditsink_delay_seconds_count":                                   5, "auditsink_dead_letters_waiting": 1, "auditsink_ready": 1,
	})
	for _, stage := range []string{"judge", "store", "publish"} {
		if p.Metric(`auditsink_batch_seconds_sum{stage="`+stage) <= 0 {
			t.Errorf("no time was counted for the stage %s", stage)
		}
	}

	// Connections to a database can be disallowed only from another database.
	server := d.DB.Config().ConnConfig
	database := server.Database
	server.Database = "postgres"
	other, err := pgx.ConnectConfig(t.Context(), server)
	d.Must(err)
	defer func() { _ = other.Close(t.Context()) }()
	admit := func(open bool) {
		_, err := other.Exec(t.Context(), fmt.Sprintf("ALTER DATABASE %s ALLOW_CONNECTIONS %t", database, open))
		d.Must(err)
	}
	admit(false)
	_, err = other.Exec(t.Context(), `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = $1`, database)
	d.Must(err)
	d.Await("/readyz to name the cause", func(context.Context) error {
		if code, body := p.Get("/readyz"); code != http.StatusServiceUnavailable || !strings.Contains(body, "waiting for postgres") {
			return fmt.Errorf("it answers %d: %s", code, body)
		}
		return nil
	})
	awaitMetrics(d, p, map[string]float64{"auditsink_ready": 0, `auditsink_records_total{fate="event"`: 3})
	if code, _ := p.Get("/healthz"); code != http.StatusOK || p.Metric(`auditsink_retries_total{dependency="postgres"`) == 0 {
		t.Errorf("/healthz answers %d, or no retry was counted", code)
	}
	admit(true)

	// Records of an open transaction cannot be ingested, so they stay as lag.
	producer := d.NewClient(kgo.TransactionalID(d.Group + "-producer"))
	d.Must(producer.BeginTransaction())
	d.SendWith(producer, valid(d, 2)...)
	awaitMetrics(d, p, map[string]float64{"auditsink_lag_offsets": 2, "auditsink_ready": 1})
}

// checkNames holds the deployment files and the operator's pages to the metrics
// and the settings that the binary has.
func checkNames(t *testing.T, metrics, help string) {
	// The API's counter has no series before a request, and one would add an event.
	for _, name := range find(t, root+"internal/read/api/server.go", `Name: "(auditsink_\w+)"`) {
		metrics += "# TYPE " + name + " counter\n"
	}
	paths := []string{root + "docs/operating.md", root + "docs/runbook.md"}
	if err := filepath.WalkDir(root+"deployments", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths = append(paths, path)
		}
		return err
	}); err != nil {
		t.Fatal(err)
	}
	for _, path := range paths {
		for _, name := range find(t, path, `\b(?:auditsink|process)_[a-z_]+`) {
			if !regexp.MustCompile(`(?m)^(# TYPE )?` + name + `[ {]`).MatchString(metrics) {
				t.Errorf("%s: there is no metric %s", path, name)
			}
		}
		for _, name := range find(t, path, `\bAUDITSINK_[A-Z_]+`) {
			if !strings.Contains(help, "$"+name+")") {
				t.Errorf("%s: there is no setting %s", path, name)
			}
		}
	}
}

func TestEveryAlertIsInTheRunbookAndTested(t *testing.T) {
	const rules = root + "deployments/prometheus/alerts.yaml"
	alerts := find(t, rules, `alert: (\w+)`)
	sections := find(t, root+"docs/runbook.md", `(?m)^### (Auditsink\w+)$`)
	if len(alerts) == 0 || !slices.Equal(alerts, sections) {
		t.Errorf("the alerts are %q, and the runbook has %q", alerts, sections)
	}
	if links := find(t, rules, `runbook.md#(\w+)`); !slices.EqualFunc(alerts, links, strings.EqualFold) {
		t.Errorf("the alerts %q link to %q", alerts, links)
	}
	tested := find(t, root+"deployments/prometheus/alerts_test.yaml", `alertname="(\w+)"`)
	for _, alert := range alerts {
		if !slices.Contains(tested, alert) {
			t.Errorf("no rule test makes %s fire", alert)
		}
	}
}
