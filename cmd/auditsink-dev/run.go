package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/auditsink/auditsink/internal/dev/devstack"
)

type runCommand struct {
	Binary  string   `default:"bin/auditsink" help:"The auditsink binary."`
	Samples string   `default:"examples/commands.jsonl" help:"Commands to send, one a line."`
	Flags   []string `arg:"" optional:"" help:"Flags for 'auditsink run', after --."`
}

// Run brings the stack up, and takes it down in reverse order at Ctrl-C.
func (c *runCommand) Run(ctx context.Context) (err error) {
	if _, err := exec.LookPath(c.Binary); err != nil {
		return fmt.Errorf("find auditsink ('make build' builds it): %w", err)
	}
	samples, err := countLines(c.Samples)
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "auditsink-dev-")
	if err != nil {
		return fmt.Errorf("create a directory for the log and the lake: %w", err)
	}
	defer closeInto(&err, func() error { return os.RemoveAll(dir) })

	fmt.Println("Starting Postgres, a fake Kafka, a fake schema registry and auditsink.")
	postgres, err := devstack.StartPostgres(ctx, nil)
	if err != nil {
		return unlessInterrupted(ctx, err)
	}
	defer closeInto(&err, postgres.Close)
	kafka, err := devstack.StartFakeKafka()
	if err != nil {
		return err
	}
	defer kafka.Close()
	registry := devstack.StartFakeRegistry()
	defer registry.Close()
	ports, err := devstack.FreePorts(1)
	if err != nil {
		return err
	}

	s := stack{
		binary:      c.Binary,
		brokers:     strings.Join(kafka.ListenAddrs(), ","),
		registryURL: registry.URL(),
		databaseURL: postgres.URL(),
		httpAddr:    devstack.Loopback(ports[0]),
		psql:        filepath.Join(postgres.BinDir(), "psql"),
		log:         filepath.Join(dir, "auditsink.log"),
		key:         filepath.Join(dir, "signing.key"),
		bankRules:   takesBankRules(c.Flags),
	}
	// The stack could not sync a lake that is elsewhere, or whose ledger has another key.
	if !slices.ContainsFunc(c.Flags, func(flag string) bool {
		return strings.HasPrefix(flag, "--lake-url") || strings.HasPrefix(flag, "--signing-key-file")
	}) {
		s.lake = filepath.Join(dir, "lake")
	}
	if _, err := s.output(ctx, "keygen", s.key); err != nil {
		return unlessInterrupted(ctx, err)
	}
	if s.bankRules {
		c.Flags = append(c.Flags, "--alert-rules=bank")
	}
	// Not tied to ctx, whose end would kill it in the middle of a batch.
	cmd := s.command(context.WithoutCancel(ctx), append([]string{"run"}, c.Flags...)...)
	if s.process, err = devstack.StartProcess("auditsink", cmd, s.log, syscall.SIGKILL); err != nil {
		return err
	}
	defer closeInto(&err, func() error { return s.process.Stop(syscall.SIGTERM) })

	if err := s.demonstrate(ctx, c.Samples, samples); err != nil {
		return unlessInterrupted(ctx, err)
	}
	select {
	case <-s.process.Done():
		return s.process.ExitError()
	case <-ctx.Done():
		fmt.Println("\nStopping.")
		return nil
	}
}

func unlessInterrupted(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// stack is a running auditsink and the servers around it.
type stack struct {
	binary, psql, log, key, lake                string
	brokers, registryURL, databaseURL, httpAddr string
	process                                     *devstack.Process
	bankRules                                   bool
}

// settings are the variables that point auditsink at the stack.
func (s stack) settings() []string {
	settings := []string{
		"AUDITSINK_KAFKA_BROKERS=" + s.brokers,
		"AUDITSINK_REGISTRY_URL=" + s.registryURL,
		"AUDITSINK_DATABASE_URL=" + s.databaseURL,
	}
	if s.lake != "" {
		settings = append(settings, "AUDITSINK_LAKE_URL="+s.lake)
	}
	return settings
}

func (s stack) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, s.binary, args...)
	cmd.Env = devstack.Environ(append(s.settings(), "AUDITSINK_HTTP_ADDR="+s.httpAddr, "AUDITSINK_SIGNING_KEY_FILE="+s.key)...)
	return cmd
}

func (s stack) output(ctx context.Context, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := s.command(ctx, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("auditsink %s: %w\n%s", strings.Join(args, " "), err, stderr.Bytes())
	}
	return string(out), nil
}

func countLines(path string) (n int, err error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, fmt.Errorf("read the samples: %w", err)
	}
	for line := range bytes.Lines(text) {
		if len(bytes.TrimSpace(line)) > 0 {
			n++
		}
	}
	return n, nil
}
