package notify

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/auditsink/auditsink/internal/evidence/outside"
)

// requestTimeout is the shortest that Standard Webhooks recommends.
const requestTimeout = 15 * time.Second

// post makes one request. Only a status of 2xx is a success.
func (r Receiver) post(ctx context.Context, id string, body []byte) error {
	header, err := r.header(id, time.Now(), body)
	if err != nil {
		return err
	}
	status, answer, err := outside.Deliver(ctx, r.url, header, body, requestTimeout)
	if err == nil && status/100 != 2 {
		err = &statusError{status, retryAfter(answer)}
	}
	return err
}

func (r Receiver) header(id string, now time.Time, body []byte) (http.Header, error) {
	header := http.Header{"Content-Type": {"application/json"}, "User-Agent": {"auditsink"}}
	header.Set(standardwebhooks.HeaderWebhookID, id)
	header.Set(standardwebhooks.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	signatures := make([]string, len(r.secrets))
	for i, secret := range r.secrets {
		signer, err := standardwebhooks.NewWebhook(string(secret))
		if err == nil {
			signatures[i], err = signer.Sign(id, now, body)
		}
		if err != nil {
			return nil, err
		}
	}
	if len(signatures) > 0 {
		header.Set(standardwebhooks.HeaderWebhookSignature, strings.Join(signatures, " "))
	}
	return header, nil
}

// statusError is an answer other than 2xx.
type statusError struct {
	status     int
	retryAfter time.Duration
}

func (e *statusError) Error() string {
	if e.status/100 == 3 {
		return fmt.Sprintf("it answered %d, and redirects are not followed", e.status)
	}
	return strings.TrimSpace(fmt.Sprintf("it answered %d %s", e.status, http.StatusText(e.status)))
}

// overloaded reports whether the status asks for fewer requests, whatever they hold.
func (e *statusError) overloaded() bool {
	return e.status == http.StatusTooManyRequests || e.status >= http.StatusBadGateway && e.status <= http.StatusGatewayTimeout
}

// retryAfter reads the header of that name, which gives seconds or a date.
func retryAfter(answer http.Header) time.Duration {
	text := answer.Get("Retry-After")
	if seconds, err := strconv.ParseUint(text, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if date, err := http.ParseTime(text); err == nil {
		return time.Until(date)
	}
	return 0
}
