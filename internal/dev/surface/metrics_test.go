package surface

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

var (
	metricType = regexp.MustCompile(`^# TYPE (\w+) (\w+)`)
	labelPair  = regexp.MustCompile(`(\w+)="([^"]*)"`)
	// The values of these labels depend on the deployment and on what happened.
	openLabels = []string{"topic", "partition", "status"}
)

// metricFacts lists our own metrics in a scrape. Those of the Go runtime are the client library's.
func metricFacts(d *rig.Deployment, instance *rig.Process) Facts {
	var scrape string
	instance.Get("/api/v1/me") // the API's counter has no series before a request
	d.Await("the metrics that a scrape may lack", func(context.Context) error {
		_, scrape = instance.Get("/metrics")
		for _, name := range []string{"api_requests_total", "lag_offsets", "dead_letters_waiting", "outbox_requests"} {
			if !strings.Contains(scrape, "\nauditsink_"+name) {
				return fmt.Errorf("there is no auditsink_%s", name)
			}
		}
		return nil
	})
	facts := Facts{}
	var metric string
	for line := range strings.Lines(scrape) {
		if match := metricType.FindStringSubmatch(line); match != nil && strings.HasPrefix(match[1], "auditsink_") {
			metric = match[1]
			facts.Add("%s: %s", metric, match[2])
		}
		if !strings.HasPrefix(line, "auditsink_") {
			continue
		}
		for _, pair := range labelPair.FindAllStringSubmatch(line, -1) {
			label, value := pair[1], pair[2]
			if label == "le" {
				facts.Add("%s: bucket %s", metric, value)
				continue
			}
			facts.Add("%s: label %s", metric, label)
			if value != "" && !slices.Contains(openLabels, label) {
				facts.Add("%s: label %s=%s", metric, label, value)
			}
		}
	}
	return facts
}
