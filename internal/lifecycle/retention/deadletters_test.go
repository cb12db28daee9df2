package retention

import (
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

func TestALetterThatComesDuringTheSearchIsNotCut(t *testing.T) {
	const topic = "letters"
	cluster, err := kfake.NewCluster(kfake.NumBrokers(1), kfake.SeedTopics(1, topic))
	if err != nil {
		t.Fatal(err)
	}
	defer cluster.Close()
	client, err := kgo.NewClient(kgo.SeedBrokers(cluster.ListenAddrs()...), kgo.DefaultProduceTopic(topic))
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	produce := func(at time.Time) {
		if err := client.ProduceSync(t.Context(), &kgo.Record{Timestamp: at}).FirstErr(); err != nil {
			t.Error(err)
		}
	}
	cutoff := time.Now().Add(-time.Hour)
	produce(cutoff.Add(-time.Hour))

	searched, produced := false, make(chan struct{})
	cluster.ControlKey(kmsg.ListOffsets.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		if searched {
			cluster.DropControl()
			cluster.SleepControl(func() { produce(time.Now()); close(produced) })
		}
		searched = request.(*kmsg.ListOffsetsRequest).Topics[0].Partitions[0].Timestamp >= 0
		return nil, nil, false
	})
	cuts, err := trimOffsets(t.Context(), kadm.NewClient(client), topic, cutoff)
	<-produced
	if got := cuts[topic][0].Offset; err != nil || got != 1 {
		t.Errorf("the cut is at %d, with %v; want 1, between the old letter and the new", got, err)
	}
}
