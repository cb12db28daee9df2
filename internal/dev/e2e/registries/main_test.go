// Package registries_test covers Apicurio, schema contexts and lists of URLs, with the real binary.
package registries_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/twmb/avro"

	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// A payload of either schema reads without an error under the other, and gives the other action.
var viewedFirst, deletedFirst = withActions("VIEWED", "DELETED"), withActions("DELETED", "VIEWED")

func withActions(symbols ...string) string {
	party := func(role string) string {
		return fmt.Sprintf(`{"name":"%[1]s","type":{"type":"record","name":"%[1]s","fields":[
			{"name":"%[1]sType","type":"string"},{"name":"%[1]sId","type":"string"}]}}`, role)
	}
	return `{"type":"record","name":"Command","namespace":"bank","fields":[
		{"name":"action","type":{"type":"enum","name":"Action","symbols":["` + strings.Join(symbols, `","`) + `"]}},
		` + party("source") + `,` + party("target") + `,
		{"name":"eventTime","type":"long"},{"name":"eventId","type":"string"},{"name":"service","type":"string"}]}`
}

// bare returns a new VIEWED command of the service "loans", with no framing.
func bare(d *rig.Deployment, schema string) rig.Record {
	c := rig.Viewed("acc-1")
	c.Service = "loans"
	parsed, err := avro.Parse(schema)
	d.Must(err)
	payload, err := parsed.Encode(checker.Map{
		"action": c.Action, "eventTime": c.Time.UnixMilli(), "eventId": c.ID, "service": c.Service,
		"source": checker.Map{"sourceType": c.SourceType, "sourceId": c.SourceID},
		"target": checker.Map{"targetType": c.TargetType, "targetId": c.TargetID},
	})
	d.Must(err)
	return rig.Record{Value: payload}.Becomes(c)
}

// retryAll retries every dead letter, and expects those with that reason to land.
func retryAll(d *rig.Deployment, reason string) {
	d.Run("dead-letters", "retry", "--all")
	d.Input.Retried(reason)
}
