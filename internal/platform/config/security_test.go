package config

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

func TestContradictionsAreRefusedWithTheFix(t *testing.T) {
	const (
		scram  = "--kafka-sasl SCRAM-SHA-512 --kafka-username u "
		bearer = "--kafka-sasl oauthbearer "
		client = bearer + "--kafka-oauth-client-id i --kafka-oauth-client-secret hush "
	)
	for flags, want := range map[string]string{
		"--kafka-ca-file f":                                      "add --kafka-tls",
		"--kafka-tls --kafka-cert-file f":                        "--kafka-key-file go together",
		"--kafka-sasl gssapi":                                    "must be none, plain",
		"--kafka-username u --kafka-password hush":               "need --kafka-sasl plain",
		"--kafka-token hush":                                     "need --kafka-sasl oauthbearer",
		"--kafka-oauth-scopes s":                                 "need --kafka-oauth-url",
		"--registry-username u":                                  "set both",
		"--registry-key-file f":                                  "--registry-key-file go together",
		"--registry-url r --registry-ca-file f":                  "starts with https://",
		"--registry-url ftp://u:hush@r":                          "--registry-url is not valid",
		"--registry-url https://r,http://s --registry-ca-file f": "starts with https://",
		"--registry-id-kind long":                                "global, content or all-global",
		"--registry-url r --registry-id-kind globalId":           "/apis/ccompat/v6",
		"--registry-url u:hush@r --registry-token t":             "take them out of the URL",
		"--database-url hush --database-url-file f":              "keep one",
		scram: "needs --kafka-username, and --kafka-password",
		scram + "--kafka-password hush --kafka-password-file f": "keep one",
		bearer: "one source of tokens",
		bearer + "--kafka-token hush --kafka-oauth-extensions x":      "KEY=VALUE",
		bearer + "--kafka-oauth-url https://i":                        "needs --kafka-oauth-client-id",
		client + "--kafka-oauth-url https://i --kafka-token hush":     "one source of tokens",
		client + "--kafka-oauth-url https://u:hush@i":                 "must hold no credentials",
		client + "--kafka-oauth-url http://i --kafka-oauth-ca-file f": "starts with https://",
	} {
		_, err := parse(t, "", strings.Fields(flags)...)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%s gave %v, want %q", flags, err, want)
		}
	}
}

func TestSecretsArriveAsTypedAndStayHidden(t *testing.T) {
	t.Setenv("AUDITSINK_REGISTRY_TOKEN", "-hush, ${x} ")
	s, err := parse(t, "database-password: '-hush: 1'\n", "--kafka-sasl=oauthbearer", "--kafka-token=--hush")
	if err != nil {
		t.Fatal(err)
	}
	if s.Registry.Credentials.Token != "-hush, ${x} " || s.Database.Password != "-hush: 1" || s.Kafka.Credentials.Token != "--hush" {
		t.Error("a secret was changed on its way in")
	}
	document, err := json.Marshal(s)
	if text := fmt.Sprintf("%+[1]v %#[1]v %[2]s", s, document); err != nil || strings.Contains(text, "hush") {
		t.Errorf("%v: %s", err, text)
	}
}
