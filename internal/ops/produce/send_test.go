package produce

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/schemas"
)

const topic = "commands"

func servers(t *testing.T) (*kfake.Cluster, *config.Settings) {
	t.Helper()
	cluster, err := kfake.NewCluster(kfake.NumBrokers(1), kfake.SeedTopics(4, topic))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(cluster.Close)
	return cluster, &config.Settings{
		Kafka:    config.Kafka{Brokers: cluster.ListenAddrs()},
		Registry: config.Registry{URL: testenv.Registry(t).URL(), Register: true},
		Ingest:   config.Ingest{MaxRecordBytes: 1 << 20, MaxDepth: 32, MaxEntries: 100},
	}
}

func send(t *testing.T, s *config.Settings, text string, more ...kgo.Opt) (int64, error) {
	t.Helper()
	sender, err := Connect(t.Context(), s, topic, more...)
	if err != nil {
		t.Fatal(err)
	}
	defer sender.Close()
	return sender.Send(t.Context(), Read("in", strings.NewReader(text), ReadOptions{}))
}

func TestCommandsArriveKeyedByTarget(t *testing.T) {
	_, s := servers(t)
	const count = 100
	text := with("é", strings.Repeat("x", maxCommandBytes-200))
	for i := range count - 1 {
		text += with("c1", fmt.Sprint(i))
	}
	if sent, err := send(t, s, text+"oops"); sent != count || err == nil {
		t.Fatalf("sent %d, %v; want all before the error, and the error", sent, err)
	}

	consumer, err := connect.Kafka(s.Kafka, kgo.ConsumeTopics(topic))
	if err != nil {
		t.Fatal(err)
	}
	defer consumer.Close()
	decoder, err := connect.Decoder(s)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	keys, partitions := map[string]bool{}, map[int32]bool{}
	for len(keys) < count {
		fetches := consumer.PollFetches(ctx)
		if err := fetches.Err(); err != nil {
			t.Fatal(err)
		}
		for _, record := range fetches.Records() {
			var e schemas.AuditEventV1
			if err := decoder.Command(ctx, record, &e); err != nil || e.Target.Key() != string(record.Key) || record.ProducerID < 0 {
				t.Fatalf("key %s, target %+v, producer %d, %v", record.Key, e.Target, record.ProducerID, err)
			}
			keys[string(record.Key)], partitions[record.Partition] = true, true
		}
	}
	if len(partitions) != 4 {
		t.Errorf("partitions used: %v", partitions)
	}
}

func TestRefusedRecordIsAnError(t *testing.T) {
	cluster, s := servers(t)
	cluster.ControlKey(kmsg.Produce.Int16(), func(r kmsg.Request) (kmsg.Response, error, bool) {
		request := r.(*kmsg.ProduceRequest)
		asked := request.Topics[0]
		response := request.ResponseKind().(*kmsg.ProduceResponse)
		response.Topics = []kmsg.ProduceResponseTopic{{Topic: asked.Topic, TopicID: asked.TopicID, Partitions: []kmsg.ProduceResponseTopicPartition{
			{Partition: asked.Partitions[0].Partition, ErrorCode: kerr.TopicAuthorizationFailed.Code},
		}}}
		return response, nil, true
	})
	if sent, err := send(t, s, line); sent != 0 || !errors.Is(err, kerr.TopicAuthorizationFailed) {
		t.Errorf("sent %d, %v", sent, err)
	}
}

func TestBrokerThatNeverConfirmsIsAnError(t *testing.T) {
	cluster, s := servers(t)
	cluster.ControlKey(kmsg.Produce.Int16(), func(kmsg.Request) (kmsg.Response, error, bool) {
		cluster.KeepControl()
		return nil, errors.New("close the connection"), true
	})
	if sent, err := send(t, s, line, kgo.RecordDeliveryTimeout(time.Second)); sent != 0 || !errors.Is(err, kgo.ErrRecordTimeout) {
		t.Errorf("sent %d, %v", sent, err)
	}
}

func TestConnectSaysWhatIsWrong(t *testing.T) {
	cluster, s := servers(t)
	expect := func(topic, want string) {
		t.Helper()
		if _, err := Connect(t.Context(), s, topic); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	expect("typo", `topic "typo" does not exist`)
	s.Registry.Register = false
	expect(topic, "look up the command schema")
	stopped := testenv.Registry(t)
	s.Registry = config.Registry{URL: stopped.URL(), Register: true}
	stopped.Close()
	expect(topic, "--registry-url")
	cluster.Close()
	expect(topic, "--kafka-brokers")
}

func TestNothingIsSentWithIDsThatWouldBeReadAsAnotherKind(t *testing.T) {
	_, s := servers(t)
	s.Registry.IDKind = config.AllGlobalIDs
	if _, err := Connect(t.Context(), s, topic); err == nil || !strings.Contains(err.Error(), "all-global") {
		t.Errorf("got %v", err)
	}
}
