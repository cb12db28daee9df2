package produce

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/internal/rules/origin"
	"github.com/auditsink/auditsink/schemas"
)

const (
	connectTimeout  = 5 * time.Second
	deliveryTimeout = 15 * time.Second
)

// Sender writes commands to one topic.
type Sender struct {
	// SignKey signs every command, if it is set.
	SignKey ed25519.PrivateKey

	client   *kgo.Client
	topic    string
	schemaID int
}

// Connect checks that the topic exists, and finds the command schema's id.
func Connect(ctx context.Context, s *config.Settings, topic string, more ...kgo.Opt) (*Sender, error) {
	if s.Registry.IDKind == config.AllGlobalIDs {
		return nil, errors.New("produce writes Apicurio's content ids, which --registry-id-kind all-global would read as global ids: send the commands with Apicurio's serializer")
	}
	registry, err := connect.Registry(s.Registry)
	if err != nil {
		return nil, err
	}
	// The producer is idempotent, which is franz-go's default.
	client, err := connect.Kafka(s.Kafka, append([]kgo.Opt{
		kgo.RequiredAcks(kgo.AllISRAcks()),
		kgo.MaxBufferedBytes(32 << 20),
		kgo.RecordDeliveryTimeout(deliveryTimeout),
		// Otherwise a batch in flight to a dead broker is retried for ever.
		// It is safe since Send stops at the first failure.
		kgo.AllowIdempotentProduceCancellation(),
	}, more...)...)
	if err != nil {
		return nil, err
	}
	sender := &Sender{client: client, topic: topic}
	if err = sender.checkTopic(ctx, s.Kafka.Brokers); err == nil {
		sender.schemaID, err = schemaID(ctx, registry, topic+"-value", s.Registry.Register)
	}
	if err != nil {
		client.Close()
		return nil, err
	}
	return sender, nil
}

// Close releases the connections.
func (s *Sender) Close() { s.client.Close() }

func (s *Sender) checkTopic(ctx context.Context, brokers []string) error {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	topics, err := kadm.NewClient(s.client).ListTopics(ctx, s.topic)
	if err != nil {
		return fmt.Errorf("ask Kafka at %s for topic %q: %w; check --kafka-brokers", strings.Join(brokers, ","), s.topic, err)
	}
	if err := topics.Error(); errors.Is(err, kerr.UnknownTopicOrPartition) {
		return fmt.Errorf("topic %q does not exist: check --topic, or first start `auditsink run`, which creates its input topics", s.topic)
	} else if err != nil {
		return fmt.Errorf("look up topic %q: %w", s.topic, err)
	}
	return nil
}

func schemaID(ctx context.Context, registry *sr.Client, subject string, register bool) (int, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	verb, call := "register", registry.CreateSchema
	if !register {
		verb, call = "look up", registry.LookupSchema
	}
	found, err := call(ctx, subject, sr.Schema{Schema: schemas.CommandV1})
	if err != nil {
		return 0, fmt.Errorf("%s the command schema under %q: %w; check --registry-url and the subject", verb, subject, err)
	}
	return found.ID, nil
}

// Send writes the commands until they end, one fails or ctx ends, and then waits
// for those under way. It returns how many Kafka confirmed. After a failure,
// more than that may have arrived, and the Sender must not be used again.
func (s *Sender) Send(ctx context.Context, commands Commands) (confirmed int64, err error) {
	// An interrupt stops the reading, but only a failure abandons buffered records.
	sending, fail := context.WithCancelCause(context.WithoutCancel(ctx))
	defer fail(nil)
	var count atomic.Int64
	check := func(_ *kgo.Record, err error) {
		if err != nil {
			fail(err)
		} else if sending.Err() == nil {
			count.Add(1)
		}
	}
	for cmd, readErr := range commands {
		if err = readErr; err != nil || sending.Err() != nil {
			break
		}
		if err = ctx.Err(); err != nil {
			break
		}
		var value []byte
		if value, err = avro.AppendCommand(make([]byte, 0, 512), s.schemaID, cmd); err != nil {
			break
		}
		record := &kgo.Record{Topic: s.topic, Key: []byte(key(cmd)), Value: value}
		if s.SignKey != nil {
			origin.Sign(record, s.SignKey, "") // it has no headers
		}
		s.client.Produce(sending, record, check)
	}
	if flushErr := s.client.Flush(sending); flushErr != nil || sending.Err() != nil {
		err = errors.Join(err, fmt.Errorf("send to topic %q: %w; commands that were not confirmed may still have arrived", s.topic, context.Cause(sending)))
	}
	return count.Load(), err
}

// key spreads targets over the partitions, and keeps each one's commands in order.
func key(cmd *command) string {
	target := schemas.EventTarget{Type: strings.ToUpper(strings.TrimSpace(cmd.Target.Type))}
	if cmd.Target.ID != nil {
		target.ID = *cmd.Target.ID
	}
	return target.Key()
}
