package outside

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"syscall"
	"time"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// Deliver is Post for a party of whose answer only the status and the header count. It reads none of
// the body. Its errors are in its own words, because those of net/http name the host, and quote a
// malformed answer, which may repeat the URL.
func Deliver(ctx context.Context, address config.Hidden, header http.Header, body []byte, timeout time.Duration) (status int, answer http.Header, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	response, err := send(ctx, string(address), header, body)
	if err != nil {
		return 0, nil, describe(err, timeout)
	}
	_ = response.Body.Close() // the status is known, whatever becomes of the rest
	return response.StatusCode, response.Header, nil
}

func describe(err error, timeout time.Duration) error {
	var (
		lookup      *net.DNSError
		certificate *tls.CertificateVerificationError
		errno       syscall.Errno
	)
	switch {
	case errors.As(err, &lookup):
		return errors.New("the name of its host could not be resolved")
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("it did not answer within %s", timeout)
	case errors.As(err, &certificate):
		return errors.New("its certificate has expired, is for another host, or is from an authority that this system does not trust")
	case errors.Is(err, http.ErrSchemeMismatch):
		return errors.New("it answers in plain HTTP, and its URL asks for TLS")
	case errors.As(err, &errno):
		return fmt.Errorf("the connection failed: %w", errno)
	}
	return errors.New("the connection ended without a valid answer")
}
