//go:build realkafka

package secured

import (
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// securedKafka has an authorizer, and a listener for each way in. The rig
// comes in anonymously, as a superuser.
type securedKafka struct {
	*devstack.Kafka
	pki
}

func TestSecuredKafka(t *testing.T) {
	p := newPKI(t)
	const jaas, module = "listener.name.sasl.%s.sasl.jaas.config", "org.apache.kafka.common.security."
	kafka, err := devstack.StartKafka(t.Context(), devstack.KafkaConfig{
		Listeners: map[string]string{"TLS": "SSL", "MTLS": "SSL", "SASL": "SASL_SSL"},
		Properties: map[string]string{
			"authorizer.class.name":              "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
			"super.users":                        "User:ANONYMOUS",
			"ssl.keystore.type":                  "PEM",
			"ssl.keystore.key":                   p.server.KeyPEM,
			"ssl.keystore.certificate.chain":     p.server.CertPEM,
			"ssl.truststore.type":                "PEM",
			"ssl.truststore.certificates":        p.authority.CertPEM,
			"ssl.principal.mapping.rules":        "RULE:^CN=(.*)$/$1/",
			"listener.name.mtls.ssl.client.auth": "required",
			"sasl.enabled.mechanisms":            "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
			fmt.Sprintf(jaas, "plain"): module +
				fmt.Sprintf("plain.PlainLoginModule required user_auditsink=%[1]q user_payments=%[1]q user_reports=%[1]q;", right),
			fmt.Sprintf(jaas, "scram-sha-256"): module + "scram.ScramLoginModule required;",
			fmt.Sprintf(jaas, "scram-sha-512"): module + "scram.ScramLoginModule required;",
			fmt.Sprintf(jaas, "oauthbearer"):   module + `oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";`,
		},
		FormatArgs: []string{
			"--add-scram", "SCRAM-SHA-256=[name=auditsink,password=" + right + "]",
			"--add-scram", "SCRAM-SHA-512=[name=auditsink,password=" + right + "]",
		},
	})
	must(t, err)
	t.Cleanup(func() { must(t, kafka.Close()) })
	k := securedKafka{kafka, p}
	t.Run("mechanisms", k.testMechanisms)
	t.Run("refusals", k.testRefusals)
	t.Run("the manual's ACLs suffice", k.testACLsSuffice)
	t.Run("each ACL is needed", k.testEachACLIsNeeded)
}

func (k securedKafka) deploy(t *testing.T) *rig.Deployment {
	return rig.New(t, rig.Config{Brokers: k.Brokers(), Partitions: 1, Patience: 40 * time.Second})
}

func (k securedKafka) via(listener string, flags ...string) []string {
	return append([]string{"--kafka-brokers", k.Listener(listener)[0], "--kafka-tls", "--kafka-ca-file", k.caFile}, flags...)
}

func (k securedKafka) login(mechanism, user, password string) []string {
	return k.via("SASL", "--kafka-sasl", mechanism, "--kafka-username", user, "--kafka-password", password)
}

// unsignedToken is what Kafka's built-in validator takes.
func unsignedToken(lifetime time.Duration) string {
	encode := base64.RawURLEncoding.EncodeToString
	return encode([]byte(`{"alg":"none"}`)) + "." + encode(fmt.Appendf(nil, `{"sub":"auditsink","exp":%d}`, time.Now().Add(lifetime).Unix())) + "."
}

func (k securedKafka) clientCredentials(t *testing.T, secret string) []string {
	endpoint := k.serve(t, tls.NoClientCert, func(w http.ResponseWriter, r *http.Request) {
		if id, given, _ := r.BasicAuth(); id != "auditsink" || given != right {
			http.Error(w, "refused "+given+r.FormValue("client_secret"), http.StatusUnauthorized)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_, _ = fmt.Fprintf(w, `{"access_token": %q, "expires_in": 3600}`, unsignedToken(time.Hour))
	})
	return k.via("SASL", "--kafka-sasl", "oauthbearer", "--kafka-oauth-url", endpoint, "--kafka-oauth-ca-file", k.caFile,
		"--kafka-oauth-client-id", "auditsink", "--kafka-oauth-client-secret", secret)
}

func (k securedKafka) testMechanisms(t *testing.T) {
	t.Parallel()
	// PLAIN is what the tests of the ACLs use.
	for name, flags := range map[string][]string{
		"TLS":                k.via("TLS"),
		"mTLS":               k.via("MTLS", "--kafka-cert-file", k.certFile, "--kafka-key-file", k.keyFile),
		"SCRAM-SHA-256":      k.login("SCRAM-SHA-256", "auditsink", right),
		"SCRAM-SHA-512":      k.login("scram-sha-512", "auditsink", right),
		"client credentials": k.clientCredentials(t, right),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := k.deploy(t)
			allow(t, d, manualACLs(t, "run", "create-topics"))
			assertWorks(t, d, d.Launch(flags...))
		})
	}
	t.Run("token file", func(t *testing.T) {
		t.Parallel()
		d, expired := k.deploy(t), unsignedToken(-time.Hour)
		allow(t, d, manualACLs(t, "run", "create-topics"))
		token := file(t, expired)
		instance := d.Launch(k.via("SASL", "--kafka-sasl", "oauthbearer", "--kafka-token-file", token)...)
		awaitReason(t, d, instance, "invalid_token")
		rotate(t, token, unsignedToken(time.Hour))
		assertWorks(t, d, instance)
		if strings.Contains(instance.Log(), expired) {
			t.Error("the token was logged")
		}
	})
}

func (k securedKafka) testRefusals(t *testing.T) {
	t.Parallel()
	d := k.deploy(t)
	for _, c := range []struct {
		reason string
		flags  []string
	}{
		{"speaking to a tls endpoint", []string{"--kafka-brokers", k.Listener("TLS")[0]}},
		{"is TLS misconfigured", k.via("PLAINTEXT")},
		{"check --kafka-ca-file", k.via("TLS", "--kafka-ca-file=")},
		{"is SASL missing", k.via("SASL")},
		{"SASL_AUTHENTICATION_FAILED", k.login("plain", "auditsink", wrong)},
		{"SASL_AUTHENTICATION_FAILED", k.login("scram-sha-256", "auditsink", wrong)},
		{"SASL_AUTHENTICATION_FAILED", k.login("scram-sha-512", "auditsink", wrong)},
		{"get a token from --kafka-oauth-url: HTTP 401", k.clientCredentials(t, wrong)},
	} {
		assertFails(t, d, c.reason, slices.Concat([]string{"tail"}, c.flags)...)
	}
	assertWaits(t, d, "certificate", k.via("MTLS")...)
	assertWaits(t, d, "SASL_AUTHENTICATION_FAILED", k.login("plain", "auditsink", wrong)...)
}

// assertWaits starts an instance that must stay up, and say why it is not ready.
func assertWaits(t *testing.T, d *rig.Deployment, reason string, flags ...string) {
	t.Helper()
	p := d.Launch(flags...)
	awaitReason(t, d, p, reason)
	p.Kill()
}
