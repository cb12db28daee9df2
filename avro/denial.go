package avro

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/sr"
)

const (
	// denialPatience is how long the registry must keep denying a schema before its records
	// are refused. The wait is inside one lookup, so that a command which does not retry
	// reaches the same verdict as the processor. It must fit in a batch's 25 seconds.
	denialPatience = 10 * time.Second
	// For denialMemory after a denial has lasted, the next is believed when it is repeated
	// once. Junk ids would otherwise hold up every batch.
	denialMemory = time.Minute

	maxProbedSubjects = 10
)

var unusedIDPath = fmt.Sprint("/schemas/ids/", math.MaxInt32)

// statusOf returns the HTTP status that a request failed with, or zero.
func statusOf(err error) int {
	if response, ok := errors.AsType[*sr.ResponseError](err); ok {
		return response.StatusCode
	}
	// A transport may turn a response into an error, to keep its body out of logs.
	var withheld interface{ HTTPStatus() int }
	if errors.As(err, &withheld) {
		return withheld.HTTPStatus()
	}
	return 0
}

// isDenial reports whether err is a 4xx that may concern one schema alone. A refused
// login, a time-out, a rate limit and a proxy's 404 say nothing about the schema.
func isDenial(err error) bool {
	switch status := statusOf(err); status {
	case http.StatusUnauthorized, http.StatusProxyAuthRequired, http.StatusRequestTimeout,
		http.StatusMisdirectedRequest, http.StatusTooEarly, http.StatusTooManyRequests:
		return false
	case http.StatusNotFound:
		return errorCode(err)/100 == http.StatusNotFound // the registry's own codes, such as 40401
	default:
		return status/100 == 4
	}
}

// confirmDenials asks again for the denied schemas, until each is served or has been
// denied for long enough while the registry answered otherwise.
func (c *cache) confirmDenials(ctx context.Context, denied map[schemaKey]*missingError) error {
	patience := denialPatience
	if c.now().Sub(c.lastDenial) < denialMemory {
		patience = replicaLagPause
	}
	asked := c.now()
	for start, pause := asked, time.Second; len(denied) > 0; pause += time.Second {
		keys := slices.Collect(maps.Keys(denied))
		if !c.isAnswering(ctx, denied) {
			return denied[keys[0]].denial
		}
		lasted := asked.Sub(start) >= patience
		for key, miss := range denied {
			if before, _ := c.unknown.Peek(key); lasted || before.denied {
				c.unknown.Add(key, cachedMiss{refusal: miss.refusal, denied: true, asked: asked, expires: c.now().Add(missTTL)})
				delete(denied, key)
				c.lastDenial = c.now()
			}
		}
		if len(denied) == 0 {
			break
		}
		if err := c.sleep(ctx, pause); err != nil {
			return err
		}
		asked = c.now()
		var err error
		if denied, err = c.fetch(ctx, slices.Collect(maps.Keys(denied))); err != nil {
			return err
		}
		for key, miss := range denied {
			if miss.denial == nil {
				c.cacheMiss(key, miss.refusal, asked)
				delete(denied, key)
			}
		}
	}
	return nil
}

// isAnswering reports whether the registry answers us for other ids than the suspects. That it lists
// subjects is not enough: a login that may read no schema at all is an outage.
func (c *cache) isAnswering(ctx context.Context, suspects map[schemaKey]*missingError) bool {
	answers := func(path string) bool {
		_, err := c.get(ctx, path)
		return err == nil || errorCode(err) == sr.ErrSchemaNotFound.Code
	}
	// An id that exists is the better test: a registry may say that an id is unused
	// before it looks at the login, and another may deny an id that is unused.
	denied := false
	for _, key := range slices.Backward(c.known.Keys()) {
		if key.kind == byID {
			if answers(key.confluentPath()) {
				return true
			}
			denied = true
			break
		}
	}
	subjects, _ := c.client.Subjects(ctx) // A failure leaves none to try.
	for _, subject := range subjects[:min(len(subjects), maxProbedSubjects)] {
		var latest struct{ ID int64 }
		if c.client.Do(ctx, http.MethodGet, "/subjects/"+url.PathEscape(subject)+"/versions/latest", nil, &latest) != nil {
			continue
		}
		key := schemaKey{id: latest.ID}
		if _, inQuestion := suspects[key]; inQuestion {
			continue
		}
		if answers(key.confluentPath()) {
			return true
		}
		denied = true
	}
	return !denied && answers(unusedIDPath)
}
