package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/auditsink/auditsink/internal/dev/devstack"
)

type withCommand struct {
	Kafka    int      `help:"Start real Kafka with this many brokers." placeholder:"N"`
	Registry bool     `help:"Start a real schema registry (Apicurio)."`
	InMemory bool     `help:"Keep the data of Postgres in memory, if there is room."`
	Command  []string `arg:"" passthrough:"partial" help:"The command and its arguments."`
}

// Run starts each server that is wanted, unless its variable names one already.
func (c *withCommand) Run(ctx context.Context) (err error) {
	command := c.Command
	if command[0] == "--" {
		command = command[1:]
	}
	if len(command) == 0 {
		return errors.New("name a command after --")
	}
	if c.Kafka < 0 {
		return errors.New("--kafka is a number of brokers and cannot be negative")
	}
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	if cmd.Err != nil {
		return cmd.Err
	}
	cmd.Env = os.Environ()

	if os.Getenv(devstack.EnvDatabaseURL) == "" {
		start := devstack.StartPostgres
		if c.InMemory {
			start = devstack.StartPostgresInMemory
		}
		postgres, failure := start(ctx, nil)
		if failure != nil {
			return failure
		}
		defer closeInto(&err, postgres.Close)
		cmd.Env = append(cmd.Env, devstack.EnvDatabaseURL+"="+postgres.URL())
		fmt.Fprintln(os.Stderr, "Postgres is up; it logs to", postgres.LogFile())
	}
	if c.Kafka > 0 && os.Getenv(devstack.EnvKafkaBrokers) == "" {
		fmt.Fprintln(os.Stderr, "Starting Kafka, which Maven fetches the first time")
		kafka, failure := devstack.StartKafka(ctx, devstack.KafkaConfig{Brokers: c.Kafka})
		if failure != nil {
			return failure
		}
		defer closeInto(&err, kafka.Close)
		cmd.Env = append(cmd.Env, devstack.EnvKafkaBrokers+"="+strings.Join(kafka.Brokers(), ","))
		fmt.Fprintln(os.Stderr, "Kafka is up; it logs to", kafka.LogFile(0))
	}
	if c.Registry && os.Getenv(devstack.EnvRegistryURL) == "" {
		fmt.Fprintln(os.Stderr, "Starting Apicurio Registry, which Maven fetches the first time")
		registry, failure := devstack.StartApicurio(ctx)
		if failure != nil {
			return failure
		}
		defer closeInto(&err, registry.Close)
		cmd.Env = append(cmd.Env, devstack.EnvRegistryURL+"="+registry.URL())
		fmt.Fprintln(os.Stderr, "Apicurio Registry is up; it logs to", registry.LogFile())
	}

	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGINT) }
	cmd.WaitDelay = 10 * time.Second
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s: %w", command[0], err)
	}
	return nil
}
