package devstack

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const (
	clientListener     = "PLAINTEXT"
	controllerListener = "CONTROLLER"
)

// configure picks the ports and writes each broker's server properties.
func (k *Kafka) configure(config KafkaConfig) error {
	protocols := map[string]string{clientListener: "PLAINTEXT", controllerListener: "PLAINTEXT"}
	maps.Copy(protocols, config.Listeners)
	ports, err := FreePorts(len(protocols) * len(k.processes))
	if err != nil {
		return err
	}
	k.addrs = map[string][]string{}
	for name := range protocols {
		for range k.processes {
			k.addrs[name], ports = append(k.addrs[name], Loopback(ports[0])), ports[1:]
		}
	}

	for id := range k.processes {
		properties := clusterProperties(len(k.processes))
		if !config.Production {
			maps.Copy(properties, quickProperties())
		}
		maps.Copy(properties, k.nodeProperties(id, protocols))
		maps.Copy(properties, config.Properties)
		var text strings.Builder
		for _, name := range slices.Sorted(maps.Keys(properties)) {
			fmt.Fprintf(&text, "%s=%s\n", name, propertyEscaper.Replace(properties[name]))
		}
		if err := os.WriteFile(k.propertiesFile(id), []byte(text.String()), 0o600); err != nil {
			return fmt.Errorf("configure Kafka broker %d: %w", id, err)
		}
	}
	return nil
}

// propertyEscaper keeps a value of many lines, such as a PEM key, in one piece.
var propertyEscaper = strings.NewReplacer(`\`, `\\`, "\n", `\n`, "\r", `\r`)

func (k *Kafka) propertiesFile(id int) string {
	return filepath.Join(k.dir, fmt.Sprintf("broker-%d.properties", id))
}

func (k *Kafka) nodeProperties(id int, protocols map[string]string) map[string]string {
	var listeners, protocolMap, voters []string
	for name, protocol := range protocols {
		listeners = append(listeners, name+"://"+k.addrs[name][id])
		protocolMap = append(protocolMap, name+":"+protocol)
	}
	for voter, addr := range k.addrs[controllerListener] {
		voters = append(voters, fmt.Sprintf("%d@%s", voter, addr))
	}
	return map[string]string{
		"node.id":                        strconv.Itoa(id),
		"process.roles":                  "broker,controller",
		"log.dirs":                       filepath.Join(k.dir, fmt.Sprintf("data-%d", id)),
		"listeners":                      strings.Join(listeners, ","),
		"listener.security.protocol.map": strings.Join(protocolMap, ","),
		"inter.broker.listener.name":     clientListener,
		"controller.listener.names":      controllerListener,
		"controller.quorum.voters":       strings.Join(voters, ","),
	}
}

func clusterProperties(brokers int) map[string]string {
	replicas := min(brokers, 3)
	copies, inSync := strconv.Itoa(replicas), strconv.Itoa(max(1, replicas-1))
	return map[string]string{
		"default.replication.factor":               copies,
		"min.insync.replicas":                      inSync,
		"offsets.topic.replication.factor":         copies,
		"transaction.state.log.replication.factor": copies,
		"transaction.state.log.min.isr":            inSync,

		// Otherwise a test could pass on a topic that auditsink failed to create.
		"auto.create.topics.enable": "false",
	}
}

func quickProperties() map[string]string {
	return map[string]string{
		// Groups and transactions get going, and are given up on, quickly.
		"offsets.topic.num.partitions":                                "2",
		"transaction.state.log.num.partitions":                        "2",
		"group.initial.rebalance.delay.ms":                            "0",
		"group.min.session.timeout.ms":                                strconv.FormatInt(minSessionTimeout.Milliseconds(), 10),
		"transaction.abort.timed.out.transaction.cleanup.interval.ms": "1000",

		// A test can watch compaction and retention happen.
		"log.initial.task.delay.ms":       "500",
		"log.retention.check.interval.ms": "500",
		"log.cleaner.backoff.ms":          "500",
		"log.cleaner.dedupe.buffer.size":  strconv.Itoa(32 << 20),
	}
}
