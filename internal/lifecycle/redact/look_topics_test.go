package redact

import (
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
)

func TestDescribeLimit(t *testing.T) {
	const setting, unlimited = "retention.ms", "which has no limit: set its retention.ms"
	other := kadm.Config{Key: "segment.ms", Value: new("1000")}
	for value, want := range map[string]string{"3600000": "retention.ms is 1h0m0s", "-1": unlimited, "9223372036854775807": unlimited} {
		if _, got := describeLimit([]kadm.Config{other, {Key: setting, Value: &value}}, setting); got != want {
			t.Errorf("%s: got %q, want %q", value, got, want)
		}
	}
	if _, got := describeLimit([]kadm.Config{other}, setting); got != unlimited {
		t.Errorf("without the setting: %q", got)
	}
	if _, got := describeLimit(nil, setting); got != "see its retention.ms" {
		t.Errorf("without Kafka: %q", got)
	}
}
