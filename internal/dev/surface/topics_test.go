package surface

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// ownCluster returns a deployment on a fake Kafka that no other test shares, so that it can list all topics.
func ownCluster(t *testing.T) *rig.Deployment {
	cluster, err := devstack.StartFakeKafka()
	must(t, err)
	t.Cleanup(cluster.Close)
	return rig.New(t, rig.Config{Brokers: cluster.ListenAddrs(), Partitions: 1})
}

// topicFacts lists the topics and groups whose names follow from the group's
// name, and the headers that were written. The other topics' names are defaults of flags.
func topicFacts(t *testing.T, d *rig.Deployment) Facts {
	facts := Facts{}
	for role, topic := range map[string]string{"events": d.Events, "latest": d.Latest, "dead-letter": d.DeadLetters} {
		for _, record := range d.Read(topic) {
			for _, header := range record.Headers {
				facts.Add("the %s topic: header %s", role, header.Key)
			}
		}
	}
	listDerivedNames(t, facts, d, "with --group GROUP")

	byDefault := ownCluster(t)
	byDefault.Start("--group=auditsink")
	listDerivedNames(t, facts, byDefault, "with the default group")
	return facts
}

func listDerivedNames(t *testing.T, facts Facts, d *rig.Deployment, when string) {
	topics, err := d.Admin.ListTopics(t.Context())
	must(t, err)
	for _, configured := range append([]string{d.Events, d.Latest, d.DeadLetters}, d.Commands...) {
		delete(topics, configured)
	}
	for topic := range topics {
		facts.Add("%s: topic %s", when, strings.ReplaceAll(topic, d.Group, "GROUP"))
	}
	d.Await("both consumer groups", func(ctx context.Context) error {
		groups, err := d.Admin.ListGroups(ctx)
		for group := range groups {
			facts.Add("%s: consumer group %s", when, strings.ReplaceAll(group, d.Group, "GROUP"))
		}
		if err == nil && len(groups) < 2 {
			err = fmt.Errorf("there are only %q", groups.Groups())
		}
		return err
	})
}
