package rig

import (
	"context"
	"errors"
	"os/exec"
	"strconv"
	"strings"

	"github.com/auditsink/auditsink/internal/dev/devstack"
)

// Result is how a command ended.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// Try runs a command to its end, whatever its exit code.
func (d *Deployment) Try(stdin string, args ...string) Result {
	d.t.Helper()
	ctx, cancel := context.WithTimeout(d.t.Context(), d.Config.Patience)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(ctx, d.Config.Binary, args...)
	cmd.Env, cmd.Dir = devstack.Environ(d.Env()...), d.t.TempDir()
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState.ExitCode() < 0 || strings.Contains(stderr.String(), raceReport) {
		d.t.Fatalf("auditsink %s: %v\n%s", strings.Join(args, " "), err, &stderr)
	}
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// Run returns the output of a command that must succeed.
func (d *Deployment) Run(args ...string) string {
	d.t.Helper()
	result := d.Try("", args...)
	if result.Code != 0 {
		d.t.Fatalf("auditsink %s exited with %d:\n%s%s", strings.Join(args, " "), result.Code, result.Stdout, result.Stderr)
	}
	return result.Stdout
}

// Metric sums the series of an instance that start with prefix, such as
// `auditsink_records_total{fate="event"`.
func (p *Process) Metric(prefix string) float64 {
	p.d.t.Helper()
	p.Addr()
	sum, err := p.TryMetric(prefix)
	p.d.Must(err)
	return sum
}

// TryMetric is Metric for an instance that may not serve yet, or may have ended.
func (p *Process) TryMetric(prefix string) (sum float64, err error) {
	p.d.t.Helper()
	found := httpAddr.FindStringSubmatch(p.Log())
	if found == nil || !p.Running() {
		return 0, errors.New(p.name + " serves no HTTP")
	}
	_, metrics, err := p.get(found[1], "", "/metrics")
	if err != nil {
		return 0, err
	}
	for line := range strings.Lines(metrics) {
		if strings.HasPrefix(line, prefix) {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			if err != nil {
				return 0, err
			}
			sum += value
		}
	}
	return sum, nil
}
