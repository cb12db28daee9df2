package topics

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/config"
)

// alertVersion is the format version of a record of the alerts topic.
const alertVersion = 1

// AppendAlert appends the record for the alerts topic, if the event is an alert.
func (o *Output) AppendAlert(records []*kgo.Record, e *event.Event) []*kgo.Record {
	a, ok := alert.FromEvent(&e.AuditEventV1)
	if !ok {
		return records
	}
	verification, _ := e.Source.Meta.Get(event.VerificationKey)
	value, _ := json.Marshal(struct { // FromEvent admits only times that encode
		Version int `json:"version"`
		*alert.Alert
		Verification string `json:"verification"`
	}{alertVersion, a, verification})
	return append(records, &kgo.Record{Topic: o.names.Alerts, Key: []byte(e.EventID), Value: value})
}

// HasAlertsTopic reports whether the alerts topic is there for this instance. One with rules has made
// sure of that as it started. One without may still store the alert of another, during a rollout.
func HasAlertsTopic(ctx context.Context, admin *kadm.Client, t config.Topics) (bool, error) {
	if t.WithAlerts {
		return true, nil
	}
	_, err := readSettings(ctx, admin, t.Alerts)
	if errors.Is(err, kerr.UnknownTopicOrPartition) || errors.Is(err, kerr.TopicAuthorizationFailed) {
		return false, nil
	}
	return err == nil, err
}
