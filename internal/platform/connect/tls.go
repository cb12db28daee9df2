package connect

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// tlsFiles makes connections from the files as they are at that moment, so
// that certificates and authorities can be rotated without a restart.
type tlsFiles struct {
	prefix string // of the flags' names
	config.TLSFiles
}

func (f tlsFiles) load() (*tls.Config, error) {
	cfg := &tls.Config{MinVersion: tls.VersionTLS12}
	if f.CAFile != "" {
		authorities, err := config.ReadFile(f.prefix+"-ca-file", f.CAFile)
		if err != nil {
			return nil, err
		}
		if cfg.RootCAs = x509.NewCertPool(); !cfg.RootCAs.AppendCertsFromPEM(authorities) {
			return nil, fmt.Errorf("--%s-ca-file holds no certificate in PEM: convert a JKS or PKCS #12 store first", f.prefix)
		}
	}
	if f.CertFile != "" {
		chain, chainErr := config.ReadFile(f.prefix+"-cert-file", f.CertFile)
		key, keyErr := config.ReadFile(f.prefix+"-key-file", f.KeyFile)
		if err := errors.Join(chainErr, keyErr); err != nil {
			return nil, err
		}
		pair, err := tls.X509KeyPair(chain, key)
		if err != nil {
			return nil, fmt.Errorf("--%[1]s-cert-file and --%[1]s-key-file must be a certificate and its unencrypted key, in PEM: %[2]w", f.prefix, err)
		}
		cfg.Certificates = []tls.Certificate{pair}
	}
	return cfg, nil
}

func (f tlsFiles) dial(ctx context.Context, network, address string) (net.Conn, error) {
	cfg, err := f.load()
	if err != nil {
		return nil, err
	}
	conn, err := (&tls.Dialer{NetDialer: &net.Dialer{Timeout: timeout}, Config: cfg}).DialContext(ctx, network, address)
	return conn, f.explain(err)
}

// RoundTrip opens a new connection for each request if TLS files are set, so that
// rotated files take effect at once. Requests are few, so that costs little.
func (f tlsFiles) RoundTrip(request *http.Request) (*http.Response, error) {
	transport := http.DefaultTransport
	if f.TLSFiles != (config.TLSFiles{}) {
		cfg, err := f.load()
		if err != nil {
			return nil, closeBodyAndFail(request, err)
		}
		transport = &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: cfg, TLSHandshakeTimeout: timeout, DisableKeepAlives: true}
	}
	response, err := transport.RoundTrip(request)
	return response, f.explain(err)
}

func (f tlsFiles) explain(err error) error {
	if _, unknown := errors.AsType[x509.UnknownAuthorityError](err); unknown {
		return fmt.Errorf("check --%s-ca-file: %w", f.prefix, err)
	}
	return err
}

// closeBodyAndFail closes the request's body, as a RoundTripper must even when it fails.
func closeBodyAndFail(request *http.Request, err error) error {
	if request.Body != nil {
		_ = request.Body.Close()
	}
	return err
}

// httpClient follows no redirect that would take the credentials elsewhere.
func httpClient(transport http.RoundTripper) *http.Client {
	return &http.Client{Transport: transport, Timeout: timeout, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		if first := via[0].URL; next.URL.Scheme != first.Scheme || next.URL.Host != first.Host {
			return fmt.Errorf("redirected to another server, %s://%s: if that is right, set its URL", next.URL.Scheme, next.URL.Host)
		}
		if len(via) >= 10 {
			return errors.New("redirected 10 times")
		}
		return nil
	}}
}
