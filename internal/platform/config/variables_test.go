package config

import (
	"strings"
	"testing"

	"github.com/alecthomas/kong"
)

const secretValue = "s3cret"

func checkVariables(t *testing.T, p Process, environ ...string) (warned, refused string) {
	t.Helper()
	var app struct {
		Settings Settings `embed:""`
		Void     struct {
			Operator string `env:"AUDITSINK_OPERATOR"`
		} `cmd:""`
	}
	warnings, err := p.CheckVariables(kong.Must(&app, Sources()...).Model, environ)
	if warned = strings.Join(warnings, "\n"); err != nil {
		refused = err.Error()
	}
	if strings.Contains(warned+refused, secretValue) {
		t.Errorf("a value is shown: %s%s", warned, refused)
	}
	return warned, refused
}

func TestANearMissOfAVariableIsRefusedUnlessItIsListed(t *testing.T) {
	for name, right := range map[string]string{
		"AUDITSINK_CATALOGUE": "CATALOG", "AUDITSINK_CATALOG_FILE": "CATALOG", "AUDITSINK_CTLOG": "CATALOG", "AUDITSINK_ACTALGO": "CATALOG",
		"auditsink_catalog": "CATALOG", "AUDITSINK_CATALOG ": "CATALOG", "AUDITSYNC_CATALOG": "CATALOG", "AUDIT_SINK_CATALOGUE": "CATALOG",
		"AUDITSINK-KAFKA-OAUTH-CLIENT-ID": "KAFKA_OAUTH_CLIENT_ID", "auditsink.kafka.password.file": "KAFKA_PASSWORD_FILE",
		"AUDITSINK_BROKERS": "KAFKA_BROKERS", "AUDITSINK_FIELD_KEY": "FIELD_KEYS", "AUDITSINK_GROUP_ID": "GROUP", "AUDITSINK_OPERATER": "OPERATOR",
		"AUDITSINK_RETENTION_INTERVAL_HOURS": "RETENTION_INTERVAL", "AUDITSINK_KAFKA_BROKERS_PORT": "KAFKA_BROKERS",
	} {
		if _, refused := checkVariables(t, Process{}, name+"="+secretValue); !strings.Contains(refused, name) || !strings.Contains(refused, "mean AUDITSINK_"+right) {
			t.Errorf("%s gave %q", name, refused)
		}
	}
	warned, refused := checkVariables(t, Process{IgnoreVariables: []string{"AUDITSINK_GROUP_ID"}}, "AUDITSINK_GROUP_ID="+secretValue, "AUDITSINK_CATALOGUE=")
	if !strings.Contains(warned, "AUDITSINK_GROUP_ID") || strings.Contains(refused, "GROUP") || !strings.Contains(refused, "CATALOGUE") {
		t.Errorf("warned %q, refused %q", warned, refused)
	}
}

func TestAnotherUnknownVariableGetsAWarning(t *testing.T) {
	for name, hint := range map[string]string{
		"AUDITSINK_COLOUR": "help run", "AUDITSINK_HTTP_PORT": "help run", "AUDITSINK_CTLG": "help run",
		"AUDITSINK_PASSWORD": "AUDITSINK_KAFKA_PASSWORD", "AUDITSINK_SIGNING_KEY": "AUDITSINK_SIGNING_KEY_FILE",
	} {
		if warned, refused := checkVariables(t, Process{}, name+"="+secretValue); refused != "" || !strings.Contains(warned, name) || !strings.Contains(warned, hint) {
			t.Errorf("%s: warned %q, refused %q", name, warned, refused)
		}
	}
}

func TestVariablesOfOursOfKubernetesAndOfOthersGetNothing(t *testing.T) {
	environ := strings.Fields("PATH=/bin GROUP=x AUDIT_LOG=x AUDITSINK_CATALOG=bank AUDITSINK_OPERATOR=vera AUDITSINK_TEST_DATABASE_URL=x AUDITSINK_TEST_BINARY=x")
	for _, service := range []string{"AUDITSINK", "AUDITSINK_API", "AUDITSINK_KAFKA", "AUDITSINK_KAFKA_BROKERS", "AUDITSINK_MIGRATE", "AUDIT_SINK"} {
		for _, link := range strings.Fields(`SERVICE_HOST=10.0.0.1 SERVICE_PORT=8080 SERVICE_PORT_HTTP_ALT=8080 PORT=tcp://10.0.0.1:8080
			PORT_8080_TCP=tcp://10.0.0.1:8080 PORT_8080_TCP_ADDR=10.0.0.1 PORT_8080_TCP_PORT=8080 PORT_53_UDP_PROTO=udp`) {
			environ = append(environ, service+"_"+link)
		}
	}
	if warned, refused := checkVariables(t, Process{}, environ...); warned+refused != "" {
		t.Errorf("warned %q, refused %q", warned, refused)
	}
}
