package devstack

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"github.com/twmb/franz-go/pkg/sr"
)

// Apicurio is a real schema registry that keeps its schemas in memory.
type Apicurio struct {
	dir, url string
	process  *Process
}

// StartApicurio fetches Apicurio Registry on first use, and starts an empty one.
func StartApicurio(ctx context.Context) (*Apicurio, error) {
	home, err := fetchWithMaven(ctx, "apicurio", serversPOM, maven("dependency:copy@apicurio"),
		[]string{"sh", "-c", "tar -xzf *.tar.gz && rm *.tar.gz && mv *-runner.jar registry.jar"})
	if err != nil {
		return nil, err
	}
	ports, err := FreePorts(1)
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "auditsink-apicurio-")
	if err != nil {
		return nil, fmt.Errorf("create a directory for Apicurio: %w", err)
	}
	a := &Apicurio{dir: dir, url: "http://" + Loopback(ports[0]) + "/apis/ccompat/v6"}
	cmd := java(context.WithoutCancel(ctx), dir,
		"-Dquarkus.http.host=127.0.0.1", fmt.Sprintf("-Dquarkus.http.port=%d", ports[0]),
		"-jar", filepath.Join(home, "registry.jar"))
	// It reads its settings from the environment too, where they might be
	// meant for another registry.
	cmd.Env = []string{"PATH=" + os.Getenv("PATH")}
	if a.process, err = StartProcess("Apicurio", cmd, a.LogFile(), syscall.SIGKILL); err == nil {
		err = a.process.Await(ctx, a.ping)
	}
	if err != nil {
		return nil, errors.Join(err, a.Close())
	}
	return a, nil
}

func (a *Apicurio) ping(ctx context.Context) error {
	client, err := sr.NewClient(sr.URLs(a.url))
	if err != nil {
		return err
	}
	_, err = client.Subjects(ctx)
	return err
}

// URL is that of its Confluent-compatible API.
func (a *Apicurio) URL() string { return a.url }

// LogFile holds what the registry has logged.
func (a *Apicurio) LogFile() string { return filepath.Join(a.dir, "apicurio.log") }

// Close stops the registry.
func (a *Apicurio) Close() error {
	return errors.Join(a.process.Stop(syscall.SIGKILL), os.RemoveAll(a.dir))
}
