package connect

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"

	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/oauth"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// saslMechanism returns nil if SASL is off. The mechanism reads its secret again for
// each login, so that the secret can be rotated.
func saslMechanism(s config.KafkaSecurity) (sasl.Mechanism, error) {
	password, token := s.Credentials.Secrets("kafka")
	if err := checkReadable(password, token, s.OAuth.Secret()); err != nil {
		return nil, err
	}
	scramAuth := func(context.Context) (scram.Auth, error) {
		pass, err := password.Read()
		return scram.Auth{User: s.Credentials.Username, Pass: pass}, err
	}
	switch s.SASL {
	case config.SASLPlain:
		return plain.Plain(func(context.Context) (plain.Auth, error) {
			pass, err := password.Read()
			return plain.Auth{User: s.Credentials.Username, Pass: pass}, err
		}), nil
	case config.SASLScramSHA256:
		return scram.Sha256(scramAuth), nil
	case config.SASLScramSHA512:
		return scram.Sha512(scramAuth), nil
	case config.SASLOAuth:
		return oauthMechanism(token, s.OAuth)
	}
	return nil, nil
}

func checkReadable(secrets ...config.Secret) error {
	for _, secret := range secrets {
		if _, err := secret.Read(); err != nil {
			return err
		}
	}
	return nil
}

func oauthMechanism(given config.Secret, s config.OAuth) (sasl.Mechanism, error) {
	next := func(context.Context) (string, error) { return given.Read() }
	if s.URL != "" {
		files := tlsFiles{"kafka-oauth", config.TLSFiles{CAFile: s.CAFile}}
		if _, err := files.load(); err != nil {
			return nil, err
		}
		next = (&tokenEndpoint{settings: s, client: httpClient(files)}).token
	}
	extensions := map[string]string{}
	for _, extension := range s.Extensions {
		key, value, _ := strings.Cut(extension, "=")
		extensions[key] = value
	}
	return oauth.Oauth(func(ctx context.Context) (oauth.Auth, error) {
		token, err := next(ctx)
		return oauth.Auth{Token: token, Extensions: extensions}, err
	}), nil
}

// tokenEndpoint caches an OAuth token for the connections of one Kafka client. Callers
// discard a client after a failure, which also discards a token that was revoked.
type tokenEndpoint struct {
	settings config.OAuth
	client   *http.Client

	mu   sync.Mutex
	last *oauth2.Token
}

func (e *tokenEndpoint) token(ctx context.Context) (string, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	// A token of unknown lifetime would pass as valid for ever.
	if e.last.Valid() && !e.last.Expiry.IsZero() {
		return e.last.AccessToken, nil
	}
	secret, err := e.settings.Secret().Read()
	if err != nil {
		return "", err
	}
	grant := clientcredentials.Config{TokenURL: e.settings.URL, ClientID: e.settings.ClientID, ClientSecret: secret, Scopes: e.settings.Scopes}
	e.last, err = grant.Token(context.WithValue(ctx, oauth2.HTTPClient, e.client))
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		// The body and the description may repeat what was sent.
		err = fmt.Errorf("HTTP %d, error %.40q: check the URL, the client's id and secret, and the scopes", refusal.Response.StatusCode, refusal.ErrorCode)
	}
	if err != nil {
		return "", fmt.Errorf("get a token from --kafka-oauth-url: %w", err)
	}
	return e.last.AccessToken, nil
}
