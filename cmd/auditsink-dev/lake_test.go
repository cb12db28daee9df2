//go:build realkafka

package main

import (
	"errors"
	"regexp"
	"strconv"
	"syscall"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/duckdbtest"
)

func TestRunPrintsADuckDBLineThatCountsEveryEvent(t *testing.T) {
	cmd, _, printed := startRun(t)
	line := regexp.MustCompile(`(?m)^ +duckdb .*`).FindString(printed)
	out, total := duckdbtest.New(t).Run(t, line, ""), 0
	for _, count := range regexp.MustCompile(`│ +(\d+) │`).FindAllStringSubmatch(out, -1) {
		n, _ := strconv.Atoi(count[1])
		total += n
	}
	if total != 4005 {
		t.Errorf("%q counts %d events:\n%s", line, total, out)
	}
	if err := errors.Join(cmd.Process.Signal(syscall.SIGINT), cmd.Wait()); err != nil {
		t.Fatal(err)
	}
}
