package api

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"sync"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// certificateReloader reloads a certificate and its key when their files change.
type certificateReloader struct {
	files config.API

	mu         sync.Mutex
	chain, key []byte
	pair       *tls.Certificate
}

// current returns the last valid key pair. It also returns an error if the files are not
// valid now.
func (c *certificateReloader) current() (*tls.Certificate, error) {
	chain, chainErr := config.ReadFile("http-cert-file", c.files.CertFile)
	key, keyErr := config.ReadFile("http-key-file", c.files.KeyFile)
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := errors.Join(chainErr, keyErr); err != nil || c.pair != nil && bytes.Equal(chain, c.chain) && bytes.Equal(key, c.key) {
		return c.pair, err
	}
	pair, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return c.pair, fmt.Errorf("--http-cert-file and --http-key-file must be a certificate and its unencrypted key, in PEM: %w", err)
	}
	c.chain, c.key, c.pair = chain, key, &pair
	return c.pair, nil
}

// TLS returns the configuration for serving HTTPS, or nil if no certificate is set. Each
// handshake reads the files, so that they can be rotated.
func (s *Server) TLS() (*tls.Config, error) {
	if s.settings.API.CertFile == "" {
		return nil, nil
	}
	c := &certificateReloader{files: s.settings.API}
	if _, err := c.current(); err != nil {
		return nil, err
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		pair, err := c.current()
		if err != nil {
			// Half-way through a rotation, the two files do not match.
			s.warn("the last good certificate stays in use", err)
		}
		return pair, nil
	}}, nil
}
