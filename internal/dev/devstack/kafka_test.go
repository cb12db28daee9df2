//go:build realkafka

package devstack

import (
	"context"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl/scram"
)

func TestKafkaOutlastsOneOfThreeBrokers(t *testing.T) {
	k, err := StartKafka(t.Context(), KafkaConfig{
		Brokers:   3,
		Listeners: map[string]string{"SECURE": "SASL_PLAINTEXT"},
		Properties: map[string]string{
			"sasl.enabled.mechanisms":                             "SCRAM-SHA-256",
			"listener.name.secure.scram-sha-256.sasl.jaas.config": "org.apache.kafka.common.security.scram.ScramLoginModule required;",
		},
		FormatArgs: []string{"--add-scram", "SCRAM-SHA-256=[name=test,password=test]"},
	})
	must(t, err)
	t.Cleanup(func() { must(t, k.Close()) })
	ctx, cancel := context.WithTimeout(t.Context(), startTimeout)
	defer cancel()

	client, err := kgo.NewClient(kgo.SeedBrokers(k.Listener("SECURE")...),
		kgo.SASL(scram.Auth{User: "test", Pass: "test"}.AsSha256Mechanism()),
		kgo.DefaultProduceTopic("t"), kgo.ConsumeTopics("t"), kgo.MetadataMinAge(100*time.Millisecond))
	must(t, err)
	defer client.Close()
	_, err = kadm.NewClient(client).CreateTopic(ctx, 1, 3, nil, "t")
	must(t, err)
	must(t, client.ProduceSync(ctx, kgo.StringRecord("a")).FirstErr())

	leader, _, err := client.PartitionLeader("t", 0)
	must(t, err)
	must(t, k.KillBroker(int(leader)))
	must(t, client.ProduceSync(ctx, kgo.StringRecord("b")).FirstErr())
	must(t, k.StartBroker(ctx, int(leader)))

	var got string
	for len(got) < 2 {
		client.PollFetches(ctx).EachRecord(func(r *kgo.Record) { got += string(r.Value) })
		must(t, ctx.Err())
	}
	if got != "ab" {
		t.Errorf("read %q", got)
	}
	must(t, k.StopBroker(int(leader)))
}
