package config

import (
	"errors"
	"fmt"
	"strings"
)

// completeBrokers takes the security protocol off each broker that is written as Kafka's
// listeners are, and sees to it that the TLS and the SASL that it names are used.
func (k *Kafka) completeBrokers() error {
	var named string
	for i, broker := range k.Brokers {
		protocol, address, found := strings.Cut(broker, "://")
		if !found {
			protocol, address = "", broker
		}
		protocol, address = strings.ToUpper(protocol), strings.TrimSuffix(address, "/")
		// No message quotes the item, since it may hold a password.
		switch protocol {
		case "", "PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL":
		default:
			return fmt.Errorf("item %d of --kafka-brokers may start only with PLAINTEXT://, SSL://, SASL_PLAINTEXT:// or SASL_SSL://: give HOST:PORT, and --kafka-tls and --kafka-sasl as the listener needs", i+1)
		}
		if address == "" || strings.ContainsAny(address, "@/;\"' \t\n") {
			return fmt.Errorf("item %d of --kafka-brokers must be HOST:PORT, with commas between brokers and with no login", i+1)
		}
		k.Brokers[i] = address
		if protocol == "" {
			continue
		}
		if named != "" && named != protocol {
			return fmt.Errorf("--kafka-brokers names both %s and %s: all brokers are reached in one way", named, protocol)
		}
		named = protocol
	}
	k.TLS = k.TLS || strings.HasSuffix(named, "SSL")
	if strings.HasPrefix(named, "SASL") && (k.SASL == "" || strings.EqualFold(k.SASL, SASLNone)) {
		return errors.New("--kafka-brokers names " + named + ", which needs a login: set --kafka-sasl")
	}
	return nil
}
