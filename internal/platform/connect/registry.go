package connect

import (
	"fmt"
	"net/http"

	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/avro"
	"github.com/auditsink/auditsink/internal/platform/config"
)

// Registry returns a client of the schema registry, which fails over between its URLs.
func Registry(s config.Registry) (*sr.Client, error) {
	if s.URL == "" {
		return nil, config.Missing("registry-url")
	}
	endpoints, err := s.Endpoints()
	if err != nil {
		return nil, err
	}
	return RegistryAt(s, endpoints...)
}

// RegistryAt returns a client of the schema registry that uses only these of its endpoints.
func RegistryAt(s config.Registry, endpoints ...config.Endpoint) (*sr.Client, error) {
	files := tlsFiles{"registry", s.Files}
	if _, err := files.load(); err != nil {
		return nil, err
	}
	var servers []*server
	for _, e := range endpoints {
		password, token := e.Credentials.Secrets("registry")
		if err := checkReadable(password, token); err != nil {
			return nil, err
		}
		servers = append(servers, &server{root: e.Root, client: httpClient(registryTransport{files, e.Credentials.Username, password, token})})
	}
	transport := servers[0].client
	if len(servers) > 1 {
		transport = &http.Client{
			Transport: &failover{servers: servers},
			// Each server's own client has followed the redirects that are safe.
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		}
	}
	client, err := sr.NewClient(sr.URLs(endpoints[0].String()), sr.UserAgent("auditsink"), sr.HTTPClient(transport))
	if err != nil {
		return nil, fmt.Errorf("set up the registry client: %w", err)
	}
	return client, nil
}

// accessError stands for a 401 or a 403, whose body may repeat the credentials.
type accessError struct {
	status int
	advice string
}

func (e accessError) Error() string {
	return fmt.Sprintf("HTTP %d %s: %s", e.status, http.StatusText(e.status), e.advice)
}

// HTTPStatus lets the decoder tell a refused login from a schema that it may not read.
func (e accessError) HTTPStatus() int { return e.status }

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
		_ = response.Body.Close()
		return nil, accessError{response.StatusCode, advice}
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
		IDKind:     s.Registry.IDKind,
	}), nil
}
