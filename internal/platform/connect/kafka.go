// Package connect turns settings into clients of Kafka and the registry.
package connect

import (
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// timeout bounds a dial, and an HTTP request.
const timeout = 5 * time.Second

// KafkaOptions returns what every client of the cluster starts from.
func KafkaOptions(s config.Kafka) ([]kgo.Opt, error) {
	if len(s.Brokers) == 0 {
		return nil, config.Missing("kafka-brokers")
	}
	security, err := kafkaSecurity(s.KafkaSecurity)
	if err != nil {
		return nil, err
	}
	return append(security,
		kgo.SeedBrokers(s.Brokers...),
		kgo.ClientID("auditsink"),
		kgo.DialTimeout(timeout),
		// Notice new partitions and new leaders in seconds, not minutes.
		kgo.MetadataMaxAge(10*time.Second),
		kgo.MetadataMinAge(250*time.Millisecond),
		// The default would let aborted records through.
		kgo.FetchIsolationLevel(kgo.ReadCommitted()),
		// The defaults of 50 MiB a broker, all at once, would decide our memory.
		kgo.FetchMaxBytes(2<<20),
		kgo.FetchMaxWait(500*time.Millisecond),
	), nil
}

// kafkaSecurity reads the files once, to refuse a bad one at start. Each new
// connection reads them again.
func kafkaSecurity(s config.KafkaSecurity) (opts []kgo.Opt, err error) {
	if s.TLS {
		files := tlsFiles{"kafka", s.Files}
		if _, err := files.load(); err != nil {
			return nil, err
		}
		opts = append(opts, kgo.Dialer(files.dial))
	}
	mechanism, err := saslMechanism(s)
	if mechanism != nil {
		opts = append(opts, kgo.SASL(mechanism))
	}
	return opts, err
}

// Kafka returns a client. It connects on first use.
func Kafka(s config.Kafka, more ...kgo.Opt) (*kgo.Client, error) {
	opts, err := KafkaOptions(s)
	if err != nil {
		return nil, err
	}
	client, err := kgo.NewClient(append(opts, more...)...)
	if err != nil {
		return nil, fmt.Errorf("set up the Kafka client: %w", err)
	}
	return client, nil
}
