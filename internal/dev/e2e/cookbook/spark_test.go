//go:build spark

package cookbook

import (
	"encoding/json"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/devstack"
)

func TestSparkOnTwoExecutorsAnswersAsPostgresDoes(t *testing.T) {
	jars, err := devstack.SparkJars(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	venv, _ := filepath.Abs(filepath.Join(root, ".cache", "venv-spark"))
	homes, _ := filepath.Glob(filepath.Join(venv, "lib", "*", "site-packages", "pyspark"))
	if len(homes) == 0 {
		t.Fatal("this test needs Spark, which make test-spark installs")
	}
	// The workers keep their files under Spark's home, so the test has one of its own.
	home := t.TempDir()
	for _, name := range []string{"bin", "jars", "python"} {
		if err := os.Symlink(filepath.Join(homes[0], name), filepath.Join(home, name)); err != nil {
			t.Fatal(err)
		}
	}
	lake := filepath.Join(t.TempDir(), "lake")
	r := newLakeReader(t, "AUDITSINK_LAKE_URL="+lake)
	r.compareWithPostgres(t, func(statements []string, actionsCSV string) string {
		dir := t.TempDir()
		script, eventLog := filepath.Join(dir, "questions.sql"), t.TempDir()
		r.Must(os.WriteFile(script, []byte(actionsView(t, "USING", actionsCSV)+strings.Join(statements, "\n")), 0o600))
		database, err := url.Parse(r.analystURL)
		r.Must(err)
		password, _ := database.User.Password()

		args := []string{"--master", "local-cluster[2,1,1024]", "--jars", strings.Join(jars, ","), "--properties-file", "examples/lake/spark.properties"}
		for _, setting := range []string{
			"sql.catalog.auditsink.uri=jdbc:postgresql://" + database.Host + database.Path + "?currentSchema=audit",
			"sql.catalog.auditsink.jdbc.user=" + database.User.Username(), "sql.catalog.auditsink.jdbc.password=" + password,
			"sql.catalog.auditsink.warehouse=" + lake,
			"scheduler.minRegisteredResourcesRatio=1", "cores.max=2", "sql.shuffle.partitions=2", "ui.enabled=false",
			"local.dir=" + dir, "sql.warehouse.dir=" + dir, "executorEnv.SPARK_LOCAL_IP=127.0.0.1",
			"eventLog.enabled=true", "eventLog.compress=false", "eventLog.rolling.enabled=false", "eventLog.dir=" + eventLog,
			"driver.extraJavaOptions=-XX:TieredStopAtLevel=1", "executor.extraJavaOptions=-XX:TieredStopAtLevel=1",
		} {
			args = append(args, "--conf", "spark."+setting)
		}
		var log strings.Builder
		cmd := exec.CommandContext(t.Context(), filepath.Join(home, "bin", "spark-submit"), append(args, "examples/python/lake_spark.py", script)...)
		// Spark gets no cloud's libraries or credentials, and listens only on loopback.
		cmd.Dir, cmd.Stderr, cmd.Env = r.dir, &log, []string{
			"PATH=" + os.Getenv("PATH"), "JAVA_HOME=" + os.Getenv("JAVA_HOME"), "HOME=" + dir, "LC_ALL=C.UTF-8", "PYSPARK_PYTHON=" + filepath.Join(venv, "bin", "python"),
			"SPARK_HOME=" + home, "SPARK_SCALA_VERSION=2.13", "SPARK_LOCAL_IP=127.0.0.1", "SPARK_LOCAL_HOSTNAME=127.0.0.1",
		}
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("Spark: %v\n%s\n%s", err, log.String()[max(0, log.Len()-8000):], out)
		}
		if readers := executorsThatRead(t, eventLog); len(readers) != 2 || readers["driver"] > 0 {
			t.Errorf("rows read, by executor: %v", readers)
		}
		return string(out)
	})
}

// executorsThatRead counts the rows that each executor has read, from the one event log in dir.
func executorsThatRead(t *testing.T, dir string) map[string]int {
	logs, _ := filepath.Glob(filepath.Join(dir, "app-*"))
	if len(logs) != 1 {
		t.Fatalf("Spark's event logs are %v", logs)
	}
	text, err := os.ReadFile(logs[0])
	if err != nil {
		t.Fatal(err)
	}
	rows := map[string]int{}
	for line := range strings.Lines(string(text)) {
		var e struct {
			Task struct {
				Executor string `json:"Executor ID"`
			} `json:"Task Info"`
			Metrics struct {
				Input struct {
					Rows int `json:"Records Read"`
				} `json:"Input Metrics"`
			} `json:"Task Metrics"`
		}
		if err := json.Unmarshal([]byte(line), &e); err != nil {
			t.Fatal(err)
		}
		if e.Metrics.Input.Rows > 0 {
			rows[e.Task.Executor] += e.Metrics.Input.Rows
		}
	}
	return rows
}
