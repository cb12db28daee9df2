package devstack

import (
	"bytes"
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

//go:embed connect-pom.xml
var connectPOM []byte

// AvroConverter is the class of Apicurio's converter.
const AvroConverter = "io.apicurio.registry.utils.converter.AvroConverter"

const connectProperties = `bootstrap.servers=%s
listeners=%s
offset.storage.file.filename=offsets
plugin.discovery=service_load
key.converter=org.apache.kafka.connect.storage.StringConverter
value.converter=org.apache.kafka.connect.storage.StringConverter
`

// Connect is a standalone Kafka Connect worker with Debezium's JDBC sink.
type Connect struct {
	dir, url string
	process  *Process
}

// StartConnect fetches it on first use, and starts it on ProductionJVM.
func StartConnect(ctx context.Context, brokers []string) (*Connect, error) {
	home, err := fetchWithMaven(ctx, "connect", connectPOM, maven("dependency:copy-dependencies"))
	if err != nil {
		return nil, err
	}
	ports, err := FreePorts(1)
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "auditsink-connect-")
	if err != nil {
		return nil, fmt.Errorf("create a directory for Kafka Connect: %w", err)
	}
	c := &Connect{dir: dir, url: "http://" + Loopback(ports[0])}
	if err := c.start(ctx, home, brokers); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Connect) start(ctx context.Context, home string, brokers []string) error {
	// The converter's jar does not announce it, and a scan of every jar is slow.
	services := filepath.Join(c.dir, "META-INF", "services")
	err := errors.Join(
		os.MkdirAll(services, 0o700),
		os.WriteFile(filepath.Join(services, "org.apache.kafka.connect.storage.Converter"), []byte(AvroConverter+"\n"), 0o600),
		os.WriteFile(filepath.Join(c.dir, "worker.properties"), fmt.Appendf(nil, connectProperties, strings.Join(brokers, ","), c.url), 0o600))
	if err != nil {
		return fmt.Errorf("configure Kafka Connect: %w", err)
	}
	cmd := javaWith(context.WithoutCancel(ctx), ProductionJVM, c.dir,
		"-Duser.timezone=UTC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
		"-cp", c.dir+string(filepath.ListSeparator)+filepath.Join(home, "lib", "*"),
		"org.apache.kafka.connect.cli.ConnectStandalone", "worker.properties")
	if c.process, err = StartProcess("Kafka Connect", cmd, filepath.Join(c.dir, "connect.log"), syscall.SIGKILL); err != nil {
		return err
	}
	return c.process.Await(ctx, func(ctx context.Context) error { return c.call(ctx, http.MethodGet, "/health", nil, nil) })
}

// PID is the worker's process id.
func (c *Connect) PID() int { return c.process.PID() }

// Create starts a connector.
func (c *Connect) Create(ctx context.Context, name string, config map[string]string) error {
	body, err := json.Marshal(config)
	if err != nil {
		return err
	}
	return c.call(ctx, http.MethodPut, "/connectors/"+name+"/config", body, nil)
}

// Delete stops a connector.
func (c *Connect) Delete(ctx context.Context, name string) error {
	return c.call(ctx, http.MethodDelete, "/connectors/"+name, nil, nil)
}

// Failure returns the stack trace of a connector that has failed, or of its task.
func (c *Connect) Failure(ctx context.Context, name string) error {
	type state struct{ State, Trace string }
	var status struct {
		Connector state
		Tasks     []state
	}
	if err := c.call(ctx, http.MethodGet, "/connectors/"+name+"/status", nil, &status); err != nil {
		return err
	}
	for _, part := range append(status.Tasks, status.Connector) {
		if part.State == "FAILED" {
			return fmt.Errorf("connector %s failed: %.8000s", name, part.Trace)
		}
	}
	return nil
}

// Close stops the worker and removes its files.
func (c *Connect) Close() error {
	return errors.Join(c.process.Stop(syscall.SIGKILL), os.RemoveAll(c.dir))
}

func (c *Connect) call(ctx context.Context, method, path string, body []byte, answer any) error {
	request, err := http.NewRequestWithContext(ctx, method, c.url+path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return fmt.Errorf("ask Kafka Connect: %w", err)
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode >= http.StatusMultipleChoices {
		err = fmt.Errorf("%s %s: Kafka Connect answers %s: %s", method, path, response.Status, text)
	}
	if err != nil || answer == nil {
		return err
	}
	return json.Unmarshal(text, answer)
}
