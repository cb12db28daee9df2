package devstack

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
)

// KafkaConfig describes a cluster. The zero value is one plaintext broker.
type KafkaConfig struct {
	// Brokers is their number. Each is a controller too, so it takes three to
	// outlast the loss of one.
	Brokers int
	// Properties add to the server properties and override them.
	Properties map[string]string
	// Listeners adds client listeners: a name, and a protocol such as SASL_SSL.
	Listeners map[string]string
	// FormatArgs go to the storage tool, such as --add-scram and its value.
	FormatArgs []string
	// Production runs ProductionJVM, and leaves Kafka's timers and sizes alone.
	Production bool
}

// Kafka is a cluster of real Apache Kafka in KRaft mode. Its brokers' node ids
// count from 0.
type Kafka struct {
	dir, classpath string
	addrs          map[string][]string // by listener, then by broker
	processes      []*Process
	production     bool
}

// StartKafka fetches Kafka on first use, and starts a new cluster.
func StartKafka(ctx context.Context, config KafkaConfig) (*Kafka, error) {
	home, err := fetchWithMaven(ctx, "kafka", kafkaPOM(), maven("dependency:copy-dependencies@kafka"))
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "auditsink-kafka-")
	if err != nil {
		return nil, fmt.Errorf("create a directory for Kafka: %w", err)
	}
	k := &Kafka{dir: dir, classpath: filepath.Join(home, "lib", "*"), processes: make([]*Process, max(1, config.Brokers))}
	k.production = config.Production
	if err := k.create(ctx, config); err != nil {
		return nil, errors.Join(err, k.Close())
	}
	return k, nil
}

func (k *Kafka) create(ctx context.Context, config KafkaConfig) error {
	if err := k.configure(config); err != nil {
		return err
	}
	clusterID := rand.Text()[:21] + "A" // 128 bits in base64
	for id := range k.processes {
		args := []string{"format", "--cluster-id", clusterID, "--config", k.propertiesFile(id)}
		if out, err := k.java(ctx, "kafka.tools.StorageTool", append(args, config.FormatArgs...)...).CombinedOutput(); err != nil {
			return fmt.Errorf("format the storage of Kafka broker %d: %w\n%s", id, err, out)
		}
	}
	// None is ready until most of them run.
	for id := range k.processes {
		if err := k.launch(id); err != nil {
			return err
		}
	}
	for id := range k.processes {
		if err := k.await(ctx, id); err != nil {
			return err
		}
	}
	return nil
}

// Brokers returns the plaintext address of each broker.
func (k *Kafka) Brokers() []string { return k.Listener(clientListener) }

// Listener returns each broker's address for one of KafkaConfig.Listeners.
func (k *Kafka) Listener(name string) []string { return slices.Clone(k.addrs[name]) }

// LogFile holds what a broker has logged, across restarts.
func (k *Kafka) LogFile(id int) string { return filepath.Join(k.dir, fmt.Sprintf("broker-%d.log", id)) }

// PID is a running broker's process id.
func (k *Kafka) PID(id int) int { return k.processes[id].PID() }

// StopBroker shuts a broker down in good order.
func (k *Kafka) StopBroker(id int) error { return k.processes[id].Stop(syscall.SIGTERM) }

// KillBroker crashes a broker.
func (k *Kafka) KillBroker(id int) error { return k.processes[id].Stop(syscall.SIGKILL) }

// StartBroker starts a broker again, on the same ports and data, and waits
// until it has joined. Most of the others must be running.
func (k *Kafka) StartBroker(ctx context.Context, id int) error {
	if k.processes[id].running() {
		return fmt.Errorf("start Kafka broker %d: it is running", id)
	}
	if err := k.launch(id); err != nil {
		return err
	}
	return k.await(ctx, id)
}

// Close stops the brokers and removes their data.
func (k *Kafka) Close() error {
	var errs []error
	for id := range k.processes {
		errs = append(errs, k.KillBroker(id))
	}
	return errors.Join(append(errs, os.RemoveAll(k.dir))...)
}

func (k *Kafka) launch(id int) (err error) {
	cmd := k.java(context.Background(), "kafka.Kafka", k.propertiesFile(id))
	k.processes[id], err = StartProcess(fmt.Sprintf("Kafka broker %d", id), cmd, k.LogFile(id), syscall.SIGKILL)
	return err
}

// await waits until the broker itself answers, and lists every running broker.
func (k *Kafka) await(ctx context.Context, id int) error {
	return k.processes[id].Await(ctx, func(ctx context.Context) error {
		client, err := kgo.NewClient(kgo.SeedBrokers(k.Brokers()[id]), kgo.RequestRetries(0))
		if err != nil {
			return err
		}
		defer client.Close()
		metadata, err := kadm.NewClient(client).BrokerMetadata(ctx)
		if err != nil {
			return err
		}
		for other, process := range k.processes {
			if process.running() && !slices.Contains(metadata.Brokers.NodeIDs(), int32(other)) {
				return fmt.Errorf("broker %d has not joined", other)
			}
		}
		return nil
	})
}

func (k *Kafka) java(ctx context.Context, class string, args ...string) *exec.Cmd {
	args = append([]string{
		"-Dorg.slf4j.simpleLogger.showDateTime=true",
		"-Dorg.slf4j.simpleLogger.dateTimeFormat=HH:mm:ss.SSS",
		"-cp", k.classpath, class,
	}, args...)
	if k.production && class == "kafka.Kafka" {
		return javaWith(ctx, ProductionJVM, k.dir, args...)
	}
	return java(ctx, k.dir, args...)
}
