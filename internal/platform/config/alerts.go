package config

import (
	"errors"
	"time"
)

// Alerts says which rules watch the log.
type Alerts struct {
	Rules    []string      `name:"alert-rules" placeholder:"NAME|FILE" help:"Built-in sets of rules and files, such as bank,my.yaml. Files are read again when they change, and on SIGHUP. None if unset."`
	Lateness time.Duration `name:"alert-lateness" default:"1h" help:"How far behind the newest events an event's time may be, for rules to see it."`
}

func (s *Settings) completeAlerts() error {
	s.Alerts.Rules = trimList(s.Alerts.Rules)
	s.Topics.WithAlerts = len(s.Alerts.Rules) > 0
	if s.Topics.Alerts == "" {
		s.Topics.Alerts = s.Kafka.Group + ".alerts.v1"
		if s.Kafka.Group == "auditsink" {
			s.Topics.Alerts = "audit.alerts.v1"
		}
	}
	const longest = 10 * 366 * 24 * time.Hour // sums with it must not overflow
	if s.Alerts.Lateness < 0 || s.Alerts.Lateness > longest {
		return errors.New("--alert-lateness must be from 0 to 10y")
	}
	return nil
}
