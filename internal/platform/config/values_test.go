package config

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestAValueIsSpeltAlikeInAFlagAVariableAndTheFile(t *testing.T) {
	values := map[string]string{"max-event-age": "7y", "archive-max-age": "1d12h", "retention": "2w", "log-level": "WARNING", "log-format": "Text", "workers": "010"}
	for _, source := range []string{"flag", "variable", "file"} {
		t.Run(source, func(t *testing.T) {
			var yaml string
			var args []string
			for name, value := range values {
				switch source {
				case "flag":
					args = append(args, "--"+name, value)
				case "variable":
					t.Setenv(envName(name), value)
				default:
					yaml += name + ": " + value + "\n"
				}
			}
			s, err := parse(t, yaml, args...)
			if err != nil {
				t.Fatal(err)
			}
			got := fmt.Sprintln(s.Ingest.MaxEventAge, s.Archive.MaxAge, s.Retention.Keep, s.Process.LogLevel, s.Process.LogFormat, s.Ingest.Workers)
			if want := "61320h0m0s 36h0m0s 14d warn text 10\n"; got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		})
	}
}

func TestRetentionInYearsIsNeverShortOfTheCalendar(t *testing.T) {
	for years := 1; years <= 100; years++ {
		var p, again Period
		if err := p.UnmarshalText(fmt.Appendf(nil, "%dy", years)); err != nil {
			t.Fatal(err)
		}
		if err := again.UnmarshalText([]byte(p.String())); err != nil || again != p {
			t.Errorf("%s is read back as %s, %v", p, again, err)
		}
		for year := 2024; year < 2028; year++ {
			now := time.Date(year, time.June, 1, 0, 0, 0, 0, time.UTC)
			if spare := p.Duration - now.Sub(now.AddDate(-years, 0, 0)); spare < 0 || spare > 24*time.Hour {
				t.Errorf("in %d, %dy is %s, which leaves %s to spare", year, years, p, spare)
			}
		}
	}
}

func TestABrokersProtocolIsHonoured(t *testing.T) {
	const login = "\nkafka-sasl: PLAIN\nkafka-username: u\nkafka-password: p"
	for brokers, want := range map[string]string{
		"PLAINTEXT://a:1, plaintext://b:2/,c": "[a:1 b:2 c] tls=false",
		"PLAINTEXT://[::1]:1":                 "[[::1]:1] tls=false",
		"PLAINTEXT://a:1\nkafka-tls: true":    "[a:1] tls=true",
		"SSL://a:1\nkafka-ca-file: ca.pem":    "[a:1] tls=true",
		"SASL_SSL://a:1" + login:              "[a:1] tls=true",
		"SASL_PLAINTEXT://a:1" + login:        "[a:1] tls=false",
		"SASL_SSL://a:1":                      "set --kafka-sasl",
		"SASL_PLAINTEXT://a:1":                "set --kafka-sasl",
		"SSL://a:1,PLAINTEXT://b:2":           "both SSL and PLAINTEXT",
		"a:1,https://b:2":                     "item 2 of --kafka-brokers may start only with",
		"SSL://u:" + secretValue + "@a:1":     "no login",
		"a:1 b:2":                             "commas",
	} {
		s, err := parse(t, "kafka-brokers: "+brokers)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprintf("%v tls=%t", s.Kafka.Brokers, s.Kafka.TLS)
		}
		if !strings.Contains(got, want) || strings.Contains(got, secretValue) {
			t.Errorf("%q gave %s, want %s", brokers, got, want)
		}
	}
}
