package config

import (
	"fmt"
	"net/url"
)

// The values of --kafka-sasl.
const (
	SASLNone        = "none"
	SASLPlain       = "plain"
	SASLScramSHA256 = "scram-sha-256"
	SASLScramSHA512 = "scram-sha-512"
	SASLOAuth       = "oauthbearer"
)

// TLSFiles are the PEM files of a TLS client.
type TLSFiles struct {
	CAFile   string `name:"ca-file" placeholder:"FILE" help:"The certificate authorities to trust, in PEM. The system's if unset."`
	CertFile string `name:"cert-file" placeholder:"FILE" help:"A client certificate and its chain, in PEM."`
	KeyFile  string `name:"key-file" placeholder:"FILE" help:"That certificate's private key, in PEM and not encrypted."`
}

// Credentials are a user's name and password, or a bearer token.
type Credentials struct {
	Username     string `name:"username" placeholder:"NAME" help:"The user to log in as."`
	Password     Hidden `name:"password" placeholder:"SECRET" help:"That user's password."`
	PasswordFile string `name:"password-file" placeholder:"FILE" help:"A file that holds the password."`
	Token        Hidden `name:"token" placeholder:"SECRET" help:"A bearer token, in place of a user and password."`
	TokenFile    string `name:"token-file" placeholder:"FILE" help:"A file that holds the token."`
}

// KafkaSecurity says how connections to Kafka are encrypted and authenticated.
type KafkaSecurity struct {
	TLS         bool        `name:"kafka-tls" negatable:"" help:"Connect with TLS."`
	Files       TLSFiles    `embed:"" prefix:"kafka-"`
	SASL        string      `name:"kafka-sasl" default:"none" help:"One of none, plain, scram-sha-256, scram-sha-512, oauthbearer."`
	Credentials Credentials `embed:"" prefix:"kafka-"`
	OAuth       OAuth       `embed:"" prefix:"kafka-oauth-"`
}

// OAuth says how to get tokens by the client credentials grant.
type OAuth struct {
	URL              string   `name:"url" placeholder:"URL" help:"A token endpoint, to get tokens from with client credentials."`
	ClientID         string   `name:"client-id" placeholder:"ID" help:"The client's id there."`
	ClientSecret     Hidden   `name:"client-secret" placeholder:"SECRET" help:"The client's secret."`
	ClientSecretFile string   `name:"client-secret-file" placeholder:"FILE" help:"A file that holds the client's secret."`
	Scopes           []string `name:"scopes" placeholder:"SCOPE" help:"The scopes to ask for."`
	CAFile           string   `name:"ca-file" placeholder:"FILE" help:"The certificate authorities of the token endpoint, in PEM. The system's if unset."`
	Extensions       []string `name:"extensions" placeholder:"KEY=VALUE" help:"SASL extensions to send with any token."`
}

// RegistrySecurity says how requests to the registry are encrypted and authenticated.
type RegistrySecurity struct {
	Files       TLSFiles    `embed:"" prefix:"registry-"`
	Credentials Credentials `embed:"" prefix:"registry-"`
}

// DatabaseSecrets keep the password out of Database.URL, or the URL out of the environment.
type DatabaseSecrets struct {
	URLFile      string `name:"database-url-file" placeholder:"FILE" help:"A file that holds the URL."`
	Password     Hidden `name:"database-password" placeholder:"SECRET" help:"The password. It overrides one in the URL."`
	PasswordFile string `name:"database-password-file" placeholder:"FILE" help:"A file that holds the password."`
}

// Secrets returns the password and the token. The flags' names start with prefix.
func (c Credentials) Secrets(prefix string) (password, token Secret) {
	return Secret{prefix + "-password", c.Password, c.PasswordFile}, Secret{prefix + "-token", c.Token, c.TokenFile}
}

// Secret returns the client's secret.
func (o OAuth) Secret() Secret {
	return Secret{"kafka-oauth-client-secret", o.ClientSecret, o.ClientSecretFile}
}

// Secrets returns the URL and the password.
func (d Database) Secrets() (url, password Secret) {
	return Secret{"database-url", Hidden(d.URL), d.URLFile}, Secret{"database-password", d.Password, d.PasswordFile}
}

// parseHTTP drops the parser's error, which quotes the URL.
func parseHTTP(flag, text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || HasUnescapedAt(text) || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, fmt.Errorf("--%s is not valid: expected https://HOST:PORT/PATH, with any password percent-encoded", flag)
	}
	return u, nil
}
