// Package outside has what the jobs that call an outside party have in common: a bounded HTTP
// request, and a lease that lets one instance at a time make it.
package outside

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// MaxClockSkew is how far an outside party's clock may be from ours.
const MaxClockSkew = 5 * time.Minute

const maxReply = 256 << 10

// client follows no redirect: most would turn the POST into a GET.
var client = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

// Post returns the status and the body of the answer. Its errors never hold the URL, any part of
// which may be a secret.
func Post(ctx context.Context, address config.Hidden, contentType string, body []byte, timeout time.Duration) (status int, reply []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	status, reply, err = post(ctx, string(address), contentType, body)
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("it did not answer within %s", timeout)
	} else if failure, ok := errors.AsType[*url.Error](err); ok {
		err = failure.Err
	}
	return status, reply, err
}

func send(ctx context.Context, address string, header http.Header, body []byte) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header = header
	// A POST is not sent again if it meets a connection that the server has just closed as idle.
	request.Close = true
	return client.Do(request)
}

func post(ctx context.Context, address, contentType string, body []byte) (int, []byte, error) {
	response, err := send(ctx, address, http.Header{"Content-Type": {contentType}}, body)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(io.LimitReader(response.Body, maxReply+1))
	if len(reply) > maxReply {
		return 0, nil, fmt.Errorf("its answer is over %d bytes", maxReply)
	}
	return response.StatusCode, reply, err
}
