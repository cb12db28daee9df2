package topics

import (
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditsink/auditsink/internal/platform/config"
)

func TestReplicasCountTheBrokersThatAreDown(t *testing.T) {
	for name, c := range map[string]struct {
		brokers int
		// seen are the replicas of a topic, if the metadata is to list only one broker.
		seen []int32
		want int16
	}{
		"one broker":                      {1, nil, 1},
		"four brokers":                    {4, nil, 3},
		"the controller knows of another": {2, []int32{0}, 2},
		"a topic is on two others":        {1, []int32{0, 1, 2}, 3},
	} {
		t.Run(name, func(t *testing.T) {
			cluster := kfake.MustCluster(kfake.NumBrokers(c.brokers))
			defer cluster.Close()
			client, err := kgo.NewClient(kgo.SeedBrokers(cluster.ListenAddrs()...))
			if err != nil {
				t.Fatal(err)
			}
			defer client.Close()
			metadata, err := kmsg.NewPtrMetadataRequest().RequestWith(t.Context(), client)
			if err != nil {
				t.Fatal(err)
			}
			for _, up := range metadata.Brokers {
				if c.seen == nil || up.NodeID != metadata.ControllerID {
					continue
				}
				cluster.ControlKey(int16(kmsg.Metadata), func(request kmsg.Request) (kmsg.Response, error, bool) {
					cluster.KeepControl()
					response := request.ResponseKind().(*kmsg.MetadataResponse)
					response.ControllerID, response.Brokers = up.NodeID, []kmsg.MetadataResponseBroker{up}
					response.Topics = []kmsg.MetadataResponseTopic{{Topic: new("old"), Partitions: []kmsg.MetadataResponseTopicPartition{{Leader: up.NodeID, Replicas: c.seen}}}}
					return response, nil, true
				})
			}
			fresh, err := kgo.NewClient(kgo.SeedBrokers(cluster.ListenAddrs()...))
			if err != nil {
				t.Fatal(err)
			}
			defer fresh.Close()
			if got, err := Replicas(t.Context(), kadm.NewClient(fresh), config.Topics{}, "new"); got != c.want || err != nil {
				t.Errorf("got %d, %v, want %d", got, err, c.want)
			}
		})
	}
}
