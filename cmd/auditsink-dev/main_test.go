package main

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

// With this variable set, the test binary is the program itself.
const asProgram = "RUN_AS_AUDITSINK_DEV"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
		return
	}
	testenv.Main(m)
}

// program prepares auditsink-dev with a temporary directory of its own.
func program(t *testing.T, args ...string) (cmd *exec.Cmd, tmp string) {
	t.Helper()
	// Not t.TempDir, whose parent is closed to the account that runs Postgres.
	tmp, err := os.MkdirTemp("", "auditsink-test-")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(tmp) })
	if err := os.Chmod(tmp, 0o755); err != nil {
		t.Fatal(err)
	}
	cmd = exec.CommandContext(t.Context(), os.Args[0], args...)
	cmd.Env = append(os.Environ(), asProgram+"=1", "TMPDIR="+tmp, devstack.EnvDatabaseURL+"=")
	cmd.Stderr = t.Output()
	return cmd, tmp
}

// startRun returns once the stack is up, with all that it printed.
func startRun(t *testing.T) (cmd *exec.Cmd, tmp, printed string) {
	t.Helper()
	cmd, tmp = program(t, "run", "--binary", testenv.Binary(t), "--samples", "../../examples/commands.jsonl")
	cmd.Env = append(cmd.Env, "AUDITSINK_CONFIG=meant-for-another-cluster.yaml")
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		printed += lines.Text() + "\n"
		if strings.HasPrefix(lines.Text(), "Ctrl-C") {
			return cmd, tmp, printed
		}
	}
	t.Fatalf("it ended early (%v), after printing:\n%s", cmd.Wait(), printed)
	return
}

// listening returns those of the printed addresses that take a connection.
func listening(printed string) map[string]bool {
	open := map[string]bool{}
	for _, addr := range regexp.MustCompile(`127\.0\.0\.1:\d+`).FindAllString(printed, -1) {
		if conn, err := net.Dial("tcp", addr); err == nil {
			_ = conn.Close()
			open[addr] = true
		}
	}
	return open
}

// getByLink reads a path with the address and the token of the viewer's link.
func getByLink(t *testing.T, printed, path string) string {
	t.Helper()
	link := regexp.MustCompile(`(http://\S+/)#token=(\S+)`).FindStringSubmatch(printed)
	if link == nil {
		t.Fatalf("no link to the viewer in:\n%s", printed)
	}
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, link[1]+path, nil)
	if err != nil {
		t.Fatal(err)
	}
	request.Header.Set("Authorization", "Bearer "+link[2])
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	body, err := io.ReadAll(response.Body)
	if err := errors.Join(err, response.Body.Close()); err != nil {
		t.Fatal(err)
	}
	return string(body)
}

func wantEmpty(t *testing.T, dir string) {
	t.Helper()
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v (%v)", left, err)
	}
}

func TestRunShowsEachDispositionAndCtrlCLeavesNothing(t *testing.T) {
	cmd, tmp, printed := startRun(t)
	for _, want := range []string{"Events: 5. Duplicates: 1. Dead letters: 1.", "unknown_action", "Table audit.alerts", "failed-logins", "CARD/card-77", "CUSTOMER/cust-42  ATTRIBUTE_CHANGED  2025-06-02T10:30:00Z"} {
		if !strings.Contains(printed, want) {
			t.Errorf("no %q in:\n%s", want, printed)
		}
	}
	if strings.Contains(printed, "AUDITSINK_CATALOG_") {
		t.Errorf("auditsink's own events are among the samples:\n%s", printed)
	}
	for path, want := range map[string]string{"": "<title>auditsink", "api/v1/me": `"role":"admin"`, "api/v1/counts?own=false": `"total":4005`,
		"api/v1/alerts?rule=failed-logins": `"verified":true,"events":[{"eventId"`} {
		if got := getByLink(t, printed, path); !strings.Contains(got, want) {
			t.Errorf("no %q in /%s:\n%s", want, path, got)
		}
	}
	if open := listening(printed); len(open) != 4 {
		t.Errorf("want Postgres, Kafka, the registry and auditsink to listen, got %v", open)
	}

	if err := errors.Join(cmd.Process.Signal(syscall.SIGINT), cmd.Wait()); err != nil {
		t.Fatal(err)
	}
	if open := listening(printed); len(open) > 0 {
		t.Errorf("still listening: %v", open)
	}
	wantEmpty(t, tmp)
}

func TestTheBankRulesGiveWayToTheFlags(t *testing.T) {
	for flags, want := range map[string]bool{
		"": true, "--workers 2": true, "--catalog bank --catalog my.yaml": true, "--catalog=platform,bank": true,
		"--catalog platform": false, "--catalog=my.yaml": false, "--alert-rules=": false, "--config my.yaml": false,
	} {
		if got := takesBankRules(strings.Fields(flags)); got != want {
			t.Errorf("with %q: got %t", flags, got)
		}
	}
}

func TestWithPassesOnTheServerAndTheExitCode(t *testing.T) {
	cmd, tmp := program(t, "with", "--", "sh", "-c", "echo $"+devstack.EnvDatabaseURL+"; exit 7")
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 7 {
		t.Errorf("want exit code 7, got %v", err)
	}
	if !strings.HasPrefix(string(out), "postgres://") {
		t.Errorf("the command saw %q", out)
	}
	wantEmpty(t, tmp)
}
