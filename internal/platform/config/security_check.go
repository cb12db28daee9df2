package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// problemList collects what is wrong, so that one start reports all of it.
type problemList []error

func (f *problemList) add(errs ...error) { *f = append(*f, errs...) }

func (f *problemList) require(ok bool, format string, args ...any) {
	if !ok {
		f.add(fmt.Errorf(format, args...))
	}
}

// completeSecurity refuses security settings that contradict each other or would be
// ignored, since the operator would rely on a protection that is not in force. It
// reads no file, because each command needs only the files of the servers that it
// uses.
func (s *Settings) completeSecurity() error {
	k := &s.Kafka.KafkaSecurity
	k.SASL = strings.ToLower(k.SASL)
	k.OAuth.Scopes, k.OAuth.Extensions = trimList(k.OAuth.Scopes), trimList(k.OAuth.Extensions)

	var f problemList
	f.require(k.TLS || k.Files == TLSFiles{}, "--kafka-ca-file, --kafka-cert-file and --kafka-key-file need TLS: add --kafka-tls")
	f.checkPair("kafka", k.Files)
	f.checkSASL(*k)
	f.checkOAuth(k.OAuth)
	s.Registry.IDKind = strings.TrimSuffix(strings.ToLower(s.Registry.IDKind), "id") // Apicurio writes globalId.
	f.checkRegistry(s.Registry)
	url, password := s.Database.Secrets()
	f.add(url.check(), password.check())
	return errors.Join(f...)
}

func (f *problemList) checkPair(prefix string, files TLSFiles) {
	f.require((files.CertFile == "") == (files.KeyFile == ""), "--%[1]s-cert-file and --%[1]s-key-file go together: set both", prefix)
}

func (f *problemList) checkSASL(k KafkaSecurity) {
	password, token := k.Credentials.Secrets("kafka")
	f.add(password.check(), token.check())
	forUser := k.Credentials.Username != "" || password.IsSet()
	forToken := token.IsSet() || k.OAuth.URL != "" || len(k.OAuth.Extensions) > 0
	switch k.SASL {
	case SASLNone, "":
	case SASLPlain, SASLScramSHA256, SASLScramSHA512:
		f.require(k.Credentials.Username != "" && password.IsSet(), "--kafka-sasl %s needs --kafka-username, and --kafka-password or its file", k.SASL)
		forUser = false
	case SASLOAuth:
		f.require(token.IsSet() != (k.OAuth.URL != ""), "--kafka-sasl oauthbearer needs one source of tokens: --kafka-token, its file, or --kafka-oauth-url")
		forToken = false
	default:
		f.add(errors.New("--kafka-sasl must be none, plain, scram-sha-256, scram-sha-512 or oauthbearer"))
		return
	}
	f.require(!forUser, "--kafka-username and --kafka-password need --kafka-sasl plain, scram-sha-256 or scram-sha-512")
	f.require(!forToken, "--kafka-token and --kafka-oauth-* need --kafka-sasl oauthbearer")
}

func (f *problemList) checkOAuth(o OAuth) {
	f.add(o.Secret().check())
	for _, extension := range o.Extensions {
		f.require(strings.Index(extension, "=") > 0, "--kafka-oauth-extensions takes items of the form KEY=VALUE")
	}
	if o.URL == "" {
		f.require(o.ClientID+o.CAFile == "" && !o.Secret().IsSet() && len(o.Scopes) == 0,
			"an OAuth client's id, secret, scopes and CA file need --kafka-oauth-url")
		return
	}
	f.require(o.ClientID != "" && o.Secret().IsSet(), "--kafka-oauth-url needs --kafka-oauth-client-id, and --kafka-oauth-client-secret or its file")
	u, err := parseHTTP("kafka-oauth-url", o.URL)
	if f.add(err); err == nil {
		f.require(u.User == nil, "--kafka-oauth-url must hold no credentials: use --kafka-oauth-client-id and --kafka-oauth-client-secret")
		f.require(u.Scheme == "https" || o.CAFile == "", "--kafka-oauth-ca-file needs a --kafka-oauth-url that starts with https://")
	}
}

func (f *problemList) checkRegistry(r Registry) {
	password, token := r.Credentials.Secrets("registry")
	f.add(password.check(), token.check())
	f.checkPair("registry", r.Files)
	f.require((r.Credentials.Username != "") == password.IsSet(), "--registry-username and --registry-password, or its file, go together: set both")
	f.require(!password.IsSet() || !token.IsSet(), "the registry takes a password or a token: drop --registry-password or --registry-token")
	f.require(r.IDKind == "" || r.IDKind == ContentIDs || r.HasGlobalIDs(), "--registry-id-kind must be global, content or all-global")
	if r.URL == "" {
		return
	}
	endpoints, err := r.Endpoints()
	if f.add(err); err != nil {
		return
	}
	f.require(r.Files == TLSFiles{} || !slices.ContainsFunc(endpoints, func(e Endpoint) bool { return e.Root.Scheme != "https" }),
		"--registry-ca-file, --registry-cert-file and --registry-key-file need a --registry-url that starts with https://")
	f.require(!r.HasGlobalIDs() || endpoints[0].IsApicurio(),
		"--registry-id-kind %s needs a --registry-url that ends in Apicurio's /apis/ccompat/v6 or later", r.IDKind)
}
