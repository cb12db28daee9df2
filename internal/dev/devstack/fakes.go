package devstack

import (
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/sr/srfake"
)

// minSessionTimeout lets a test make a group notice a dead member quickly.
const minSessionTimeout = 500 * time.Millisecond

// StartFakeKafka starts an in-memory Kafka of one broker inside this process.
// The options override the defaults.
func StartFakeKafka(options ...kfake.Opt) (*kfake.Cluster, error) {
	defaults := []kfake.Opt{kfake.NumBrokers(1), kfake.GroupMinSessionTimeout(minSessionTimeout)}
	cluster, err := kfake.NewCluster(append(defaults, options...)...)
	if err != nil {
		return nil, fmt.Errorf("start the fake Kafka: %w", err)
	}
	return cluster, nil
}

// StartFakeRegistry starts an in-memory schema registry inside this process.
// It calls every schema compatible.
func StartFakeRegistry() *srfake.Registry { return srfake.New() }
