package connect

import (
	"fmt"
	"net/http"

	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/platform/config"
)

// Registry returns a client of the schema registry.
func Registry(s config.Registry) (*sr.Client, error) {
	if s.URL == "" {
		return nil, config.Missing("registry-url")
	}
	endpoint, credentials, err := s.Endpoint()
	if err != nil {
		return nil, err
	}
	files := tlsFiles{"registry", s.Files}
	password, token := credentials.Secrets("registry")
	if _, err := files.load(); err != nil {
		return nil, err
	}
	if err := checkReadable(password, token); err != nil {
		return nil, err
	}
	client, err := sr.NewClient(
		sr.URLs(endpoint.String()),
		sr.UserAgent("auditsink"),
		sr.HTTPClient(httpClient(registryTransport{files, credentials.Username, password, token})),
	)
	if err != nil {
		return nil, fmt.Errorf("set up the registry client: %w", err)
	}
	return client, nil
}

// registryTransport adds the credentials to each request.
type registryTransport struct {
	next            http.RoundTripper
	username        string
	password, token config.Secret
}

func (t registryTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	advice, err := t.authorize(request)
	if err != nil {
		return nil, closeBodyAndFail(request, err)
	}
	response, err := t.next.RoundTrip(request)
	if err == nil && (response.StatusCode == http.StatusUnauthorized || response.StatusCode == http.StatusForbidden) {
		// The body may repeat what was sent.
		_ = response.Body.Close()
		return nil, fmt.Errorf("HTTP %d %s: %s", response.StatusCode, http.StatusText(response.StatusCode), advice)
	}
	return response, err
}

// authorize returns what to advise if the registry refuses the request.
func (t registryTransport) authorize(request *http.Request) (advice string, err error) {
	switch {
	case t.token.IsSet():
		token, err := t.token.Read()
		request.Header.Set("Authorization", "Bearer "+token)
		return "check the credentials in --registry-token", err
	case t.username != "" || t.password.IsSet():
		password, err := t.password.Read()
		request.SetBasicAuth(t.username, password)
		return "check the credentials in --registry-username and --registry-password", err
	}
	return "give credentials with --registry-username or --registry-token", nil
}

// Decoder returns a decoder with the configured limits.
func Decoder(s *config.Settings) (*avro.Decoder, error) {
	registry, err := Registry(s.Registry)
	if err != nil {
		return nil, err
	}
	return avro.NewDecoder(registry, avro.Options{
		MaxBytes:   s.Ingest.MaxRecordBytes,
		MaxDepth:   s.Ingest.MaxDepth,
		MaxEntries: s.Ingest.MaxEntries,
		LongIDs:    s.Registry.LongIDs,
	}), nil
}
