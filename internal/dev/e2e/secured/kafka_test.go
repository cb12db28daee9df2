package secured

import (
	"crypto/tls"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl/plain"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestKafkaWithMutualTLSAndSASL(t *testing.T) {
	t.Parallel()
	p, stranger := newPKI(t), newPKI(t)
	cluster, err := devstack.StartFakeKafka(kfake.TLS(p.serverTLS(tls.RequireAndVerifyClientCert)), kfake.EnableSASL(),
		kfake.Superuser("PLAIN", "plain", right), kfake.Superuser("SCRAM-SHA-256", "scram-sha-256", right), kfake.Superuser("SCRAM-SHA-512", "scram-sha-512", right))
	must(t, err)
	t.Cleanup(cluster.Close)
	d := rig.New(t, rig.Config{Brokers: cluster.ListenAddrs(), Partitions: 1, Kafka: []kgo.Opt{
		kgo.DialTLSConfig(&tls.Config{RootCAs: p.authority.Pool(), Certificates: []tls.Certificate{p.client.Pair}}),
		kgo.SASL(plain.Auth{User: "plain", Pass: right}.AsMechanism()),
	}})
	secure := func(ca, cert, key string) []string {
		return []string{"--kafka-tls", "--kafka-ca-file", ca, "--kafka-cert-file", cert, "--kafka-key-file", key}
	}
	login := func(mechanism, passwordFile string) []string {
		return []string{"--kafka-sasl", mechanism, "--kafka-username", mechanism, "--kafka-password-file", passwordFile}
	}

	// One instance starts with every file wrong, and gets them one by one.
	ca, cert, key, password := file(t, stranger.authority.CertPEM), stranger.certFile, stranger.keyFile, file(t, wrong)
	instance := d.Launch(slices.Concat(secure(ca, cert, key), login("scram-sha-512", password))...)
	awaitReason(t, d, instance, "check --kafka-ca-file")
	rotate(t, ca, p.authority.CertPEM)
	awaitReason(t, d, instance, "tls: unknown certificate authority")
	rotate(t, cert, p.client.CertPEM)
	awaitReason(t, d, instance, "must be a certificate and its unencrypted key")
	rotate(t, password, right+"\r\n")
	rotate(t, key, p.client.KeyPEM)
	assertWorks(t, d, instance)

	for _, mechanism := range []string{"plain", "scram-sha-256"} {
		if d.Run(slices.Concat([]string{"tail", "--no-follow"}, secure(ca, cert, key), login(mechanism, password))...) == "" {
			t.Errorf("%s read no event", mechanism)
		}
	}
}
